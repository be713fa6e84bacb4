"""Tells containers by their first bytes, whatever the file is called."""

from __future__ import annotations

import re

from ..errors import InputError
from .file_meta import is_header
from .packets import packets_in

START_BYTES = 1 << 20  # four of the longest VITA 49 packets
_READ = {
    "wav": rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    "mat": rb"MATLAB [57]\.",
    "hdf5": rb"(.{512})?\x89HDF\r\n\x1a\n",
    "npy": rb"\x93NUMPY",
}
_EXPORT = "export the samples as SigMF, WAV, HDF5 or .npy"
_NOT_READ = (
    (rb"TDS[mh]..\0\0", "an NI TDMS file", "convert it to HDF5, as npTDMS's as_hdf does"),
    (rb"CDF[\x01\x02\x05]", "a classic netCDF file", "convert it with `nccopy -k nc4`"),
    (rb"BLUE(EEEI|IEEE)", "an X-Midas BLUE file", _EXPORT),
    (rb"riff\x2e\x91\xcf\x11", "a Wave64 file", "save it as WAV or RF64"),
    (rb"fLaC[\0\x80]\0\0\x22", "a FLAC file", "decode it to WAV"),
    (
        rb"\xd4\xc3\xb2\xa1\x02\0|\x4d\x3c\xb2\xa1\x02\0|\n\r\r\n.{4}\x4d\x3c",
        "a packet capture",
        _EXPORT,
    ),
    (rb"\{TYPE: ?SMU-", "a Rohde & Schwarz waveform", _EXPORT),
    (rb"\x1f\x8b\x08[\0-\x1f]|\xfd7zXZ\0|BZh\d1AY&SY|\x28\xb5\x2f\xfd", "compressed", "unpack it"),
    (rb"PK\x03\x04", "a zip or .npz archive", "unpack it, and name the samples in it"),
    (rb".{257}ustar", "a tar archive", "unpack it, or end its name in .sigmf if it is SigMF"),
)
_NAMES = {"wav": "WAV", "mat": "MATLAB", "hdf5": "HDF5", "npy": "NumPy", "meta": "File Meta Sink"}


def container_of(start: bytes, place: object) -> str | None:
    """wav, mat, hdf5, npy or meta; None for raw samples. Refuses those that we do not read."""
    for pattern, what, fix in _NOT_READ:
        if re.match(pattern, start, re.DOTALL):
            raise InputError(f"{place}: this is {what}, which is not read; {fix}.")
    if packets := packets_in(start):
        raise InputError(f"{place}: this is {packets[0]}; {packets[1]}.")
    found = (kind for kind, pattern in _READ.items() if re.match(pattern, start, re.DOTALL))
    return next(found, "meta" if is_header(start) else None)


def refuse_header(start: bytes, place: str) -> None:
    """For a pipe, which carries only raw samples."""
    if kind := container_of(start, place):
        raise InputError(f"{place} begins with a {_NAMES[kind]} header; name the file instead.")
