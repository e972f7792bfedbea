"""Decodes DICOM files with pydicom and GDCM, for comparison.

usage: decode.py OUT FILE...
For the Nth FILE, writes OUT/N.pydicom and OUT/N.gdcm where each can decode it:
little-endian doubles, by frame, row, column and sample.
"""
import subprocess
import sys
import warnings

import numpy
import pydicom


def save(path: str, target: str) -> None:
    data = pydicom.dcmread(path, force=True)
    if "TransferSyntaxUID" not in data.file_meta:
        data.file_meta.TransferSyntaxUID = pydicom.uid.ImplicitVRLittleEndian
    pixels = data.pixel_array
    if pixels.dtype.kind in "iu" and 1 < data.BitsStored < data.BitsAllocated:
        spare = 8 * pixels.itemsize - data.BitsStored  # pydicom leaves the spare bits in
        pixels = pixels << spare >> spare
    pixels.astype(numpy.dtype("<f8")).tofile(target)


warnings.simplefilter("ignore")
pydicom.config.pixel_data_handlers = [h for h in pydicom.config.pixel_data_handlers if "gdcm" not in h.__name__]
for number, source in enumerate(sys.argv[2:]):
    base = f"{sys.argv[1]}/{number}"
    subprocess.run(["gdcmconv", "--raw", source, base + ".raw"], capture_output=True, check=False)
    for path, toolkit in ((source, ".pydicom"), (base + ".raw", ".gdcm")):
        try:
            save(path, base + toolkit)
        except Exception:  # the other toolkit may still read it
            pass
