"""The classes of `mindspore.mindrecord`."""

from mindrecord.mindrecord.config import set_dec_mode, set_enc_key, set_enc_mode
from mindrecord.mindrecord.converters import Cifar10ToMR, Cifar100ToMR, CsvToMR, ImageNetToMR, MnistToMR, TFRecordToMR
from mindrecord.mindrecord.files import FAILED, SUCCESS, FileReader, FileWriter, MindPage

__all__ = [
    "FAILED",
    "SUCCESS",
    "Cifar10ToMR",
    "Cifar100ToMR",
    "CsvToMR",
    "FileReader",
    "FileWriter",
    "ImageNetToMR",
    "MindPage",
    "MnistToMR",
    "TFRecordToMR",
    "set_dec_mode",
    "set_enc_key",
    "set_enc_mode",
]
