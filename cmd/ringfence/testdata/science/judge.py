"""usage: ringfence deid IN OUT --json | judge.py convert|suv|valid. Says whether the output is as useful as the input.

convert: dcm2niix gives the same volumes, geometry, b-values, b-vectors and slice timing for each series.
suv: each PET image has the same factor to SUV, and the same time since its series began.
valid: dciodvfy finds no error that the input lacked.
It prints each fault and then a count of what it compared, and exits 0 only with no fault.
"""
import json
import os
import re
import subprocess
import sys
import tempfile
import warnings
from collections import defaultdict
from datetime import datetime
from functools import cache
from pathlib import Path

import pydicom

SIDECAR = ("SliceTiming PhaseEncodingDirection PhaseEncodingAxis EffectiveEchoSpacing TotalReadoutTime RepetitionTime EchoTime MultibandAccelerationFactor "
           "ParallelReductionFactorInPlane PhilipsScaleSlope ImageOrientationPatientDICOM Manufacturer").split()


def converted(paths, fill=85):
    with tempfile.TemporaryDirectory() as folder:
        for name in "in", "out":
            os.mkdir(f"{folder}/{name}")
        for i, path in enumerate(paths):
            os.symlink(os.path.abspath(path), f"{folder}/in/{i:05}.dcm")
        subprocess.run(["dcm2niix", "-g", "i", "-z", "n", "-f", "v", "-o", folder + "/out", folder + "/in"], capture_output=True, env={**os.environ, "MALLOC_PERTURB_": str(fill)})
        found = set()
        for file in Path(folder, "out").iterdir():
            content = file.read_bytes()
            if file.suffix == ".json":
                sidecar = json.loads(content.decode(errors="replace"), strict=False)
                found |= {(key, str(sidecar[key])) for key in SIDECAR if key in sidecar}
            elif file.suffix != ".nii":
                found.add((file.suffix, content))
            elif "_ROI" not in file.name:  # which is an overlay, and every profile removes those
                found.add((".nii", content[:148] + content[252:]))  # all but the header's two texts, a time and a comment
        return found


def convert(pairs):
    series, versions = defaultdict(dict), defaultdict(int)
    for source, output in pairs:
        # Files of a series that share their number are versions of one image, and have no order.
        place = os.path.dirname(source), os.path.dirname(output)
        number = place, str(pydicom.dcmread(output, force=True, specific_tags=["InstanceNumber"]).get("InstanceNumber"))
        versions[number] += 1
        series[place, versions[number]][output] = source
    for files in series.values():
        before, after = converted(files.values()), converted(files)
        kinds = {kind for kind, _ in before}
        # Frames that dcm2niix cannot decode come out as whatever its memory held, and then not even the input equals itself.
        if ".nii" in kinds and (before == after or all(before == converted(files.values(), fill) for fill in (1, 2, 3))):
            for kind in kinds & {".nii", ".bvec", "SliceTiming"}:
                counts[kind] += 1
            yield from (f"{min(files.values())}: {kind} differs" for kind, _ in before ^ after)


def moment(text):
    whole, _, fraction = str(text).partition(".")
    return datetime.strptime(whole, "%Y%m%d%H%M%S").timestamp() + float("0." + fraction)


def uptake(path):
    d = pydicom.dcmread(path, force=True)
    drug, began = d.RadiopharmaceuticalInformationSequence[0], moment(d.SeriesDate + d.SeriesTime)
    frame = round(moment(d.AcquisitionDate + d.AcquisitionTime) - began, 3)
    if d.Units == "CNTS":
        return float(d[0x7053, 0x1000].value), frame
    if (9, 0x100D) in d:
        began = moment(d[9, 0x100D].value)
    injected = moment(drug.get("RadiopharmaceuticalStartDateTime") or d.SeriesDate + drug.RadiopharmaceuticalStartTime)
    return d.RescaleSlope * d.PatientWeight * 1000 / drug.RadionuclideTotalDose * 2 ** (round(began - injected, 3) / drug.RadionuclideHalfLife), frame


def suv(pairs):
    for source, output in pairs:
        try:
            before = uptake(source)
        except Exception:
            continue
        counts["PET"] += 1
        try:
            if uptake(output) != before:
                yield f"{source}: {before} became {uptake(output)}"
        except Exception as error:
            yield f"{source}: SUV cannot be computed ({error!r})"


@cache
def errors(path):
    said = subprocess.run(["dciodvfy", path], capture_output=True, text=True, errors="replace").stderr
    return {re.sub(r"= <.*?> ?-|\d+(\.\d+){2,}|(?<=UID )\d+$", "", line) for line in said.splitlines() if "Error" in line}


def valid(pairs):
    for source, output in pairs:
        had = errors(source)
        # Of such an input dciodvfy has checked nothing.
        if not any("read failed" in line or "Information Object Not found" in line for line in had):
            counts["files"] += 1
            yield from (f"{source}: {line}" for line in sorted(errors(output) - had))


warnings.simplefilter("ignore")
os.environ["TZ"], counts = "UTC", defaultdict(int)
rows = [json.loads(line) for line in sys.stdin]
faults = list({"convert": convert, "suv": suv, "valid": valid}[sys.argv[1]]([(r["input"], r["output"]) for r in rows if r["output"].endswith(".dcm")]))
print(*faults, "compared " + ", ".join(f"{count} {kind}" for kind, count in sorted(counts.items())), sep="\n")
sys.exit(bool(faults))
