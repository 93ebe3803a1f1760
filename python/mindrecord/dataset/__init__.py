"""The loading classes of `mindspore.dataset`, with NumPy arrays for tensors.

They return what MindSpore 2.10 returns wherever that is a usable result. `docs/mindspore.md` lists the differences.
"""

from mindrecord.dataset import config
from mindrecord.dataset.generated import GeneratorDataset, NumpySlicesDataset
from mindrecord.dataset.indexed import (
    CelebADataset,
    Cifar10Dataset,
    Cifar100Dataset,
    CocoDataset,
    ImageFolderDataset,
    ManifestDataset,
    MindDataset,
    MnistDataset,
    VOCDataset,
)
from mindrecord.dataset.pipeline import Dataset
from mindrecord.dataset.samplers import (
    DistributedSampler,
    PKSampler,
    RandomSampler,
    Sampler,
    SequentialSampler,
    Shuffle,
    SubsetRandomSampler,
    SubsetSampler,
    WeightedRandomSampler,
)
from mindrecord.dataset.streamed import CLUEDataset, CSVDataset, TextFileDataset
from mindrecord.dataset.tfrecord import Schema, TFRecordDataset

__all__ = [
    "CLUEDataset",
    "CSVDataset",
    "CelebADataset",
    "Cifar10Dataset",
    "Cifar100Dataset",
    "CocoDataset",
    "Dataset",
    "DistributedSampler",
    "GeneratorDataset",
    "ImageFolderDataset",
    "ManifestDataset",
    "MindDataset",
    "MnistDataset",
    "NumpySlicesDataset",
    "PKSampler",
    "RandomSampler",
    "Sampler",
    "Schema",
    "SequentialSampler",
    "Shuffle",
    "SubsetRandomSampler",
    "SubsetSampler",
    "TFRecordDataset",
    "TextFileDataset",
    "VOCDataset",
    "WeightedRandomSampler",
    "config",
]
