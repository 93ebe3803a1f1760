"""The settings for encrypted files."""

from mindrecord._native import set_enc_key
from mindrecord.errors import ArgumentError

__all__ = ["set_dec_mode", "set_enc_key", "set_enc_mode"]


def set_enc_mode(enc_mode: object = "AES-GCM") -> None:
    """Accept `"AES-GCM"`, the only cipher there is here, and refuse any other."""
    if enc_mode != "AES-GCM":
        name = "a user-defined cipher" if callable(enc_mode) else f"the cipher {enc_mode!r}"
        raise ArgumentError(f"{name} is not supported; use 'AES-GCM'")


def set_dec_mode(dec_mode: object = "AES-GCM") -> None:
    """As `set_enc_mode`; `None` is accepted too."""
    if dec_mode is not None:
        set_enc_mode(dec_mode)
