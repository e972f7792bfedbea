"""usage: make.py series|everything FOLDER. Writes synthetic DICOM files, with pydicom.

series: diffusion, functional and PET series as each maker stores them, in both syntaxes.
everything: a file of each of many classes, with every attribute that Table E.1-1 lists, at the top and in sequences.
"""
import csv
import gzip
import os
import struct
import sys
import warnings

import numpy as np
from pydicom.datadict import DicomDictionary, dictionary_VR
from pydicom.dataset import Dataset, FileMetaDataset
from pydicom.uid import generate_uid

VOLUMES = [(0, (0, 0, 0))] + [(b, g) for b, g in zip([1000, 1000, 1000, 2000, 2000, 2000], [(1, 0, 0), (0, 1, 0), (0, 0, -1), (.6, .8, 0), (0, -.6, .8), (.8, 0, .6)])]
TIMES = [0, 300, 100, 400, 200]
random = np.random.default_rng(1)


def item(**values):
    d = Dataset()
    for keyword, value in values.items():
        setattr(d, keyword, value)
    return d


def new(sop, **values):
    return item(**{**dict(SOPClassUID="1.2.840.10008.5.1.4.1.1." + sop, SOPInstanceUID=generate_uid(), PatientName="Quillfeather^Philip", PatientID="MRN7734019",
                          PatientBirthDate="19610417", StudyDate="20230914", StudyTime="100412", StudyInstanceUID=generate_uid(), SeriesInstanceUID=generate_uid()), **values})


def image(sop, side, z, **values):
    d = new(sop, **{**dict(ImagePositionPatient=[-10, -20, 2 * z], ImageOrientationPatient=[1, 0, 0, 0, .96, .28], PixelSpacing=[2, 2], SliceThickness=2,
                           PatientPosition="HFS", BodyPartExamined="LIVER", Rows=side, Columns=side, SamplesPerPixel=1, PhotometricInterpretation="MONOCHROME2",
                           BitsAllocated=16, BitsStored=16, HighBit=15, PixelRepresentation=0), **values})
    d.add_new(0x7FE00010, "OW", random.integers(100, 900, (side, side), "<u2").tobytes())
    return d


def private(d, group, creator, *elements):
    for element in elements:
        d.private_block(group, creator, True).add_new(*element)


def save(folder, name, d, implicit=False):
    os.makedirs(folder, exist_ok=True)
    d.file_meta = FileMetaDataset()
    d.file_meta.TransferSyntaxUID, d.is_little_endian, d.is_implicit_VR = "1.2.840.10008.1.2" + ("" if implicit else ".1"), True, implicit
    d.save_as(os.path.join(folder, f"{name}.dcm"), write_like_original=False)


def csa(**fields):
    out = b"SV10\4\3\2\1" + struct.pack("<II", len(fields), 77)
    for name, values in fields.items():
        out += struct.pack("<64sI4sIII", name.encode(), len(values), b"DS", 3, len(values), 77)
        for text in (f"{value}\0".encode() for value in values):
            out += struct.pack("<4I", len(text), len(text), 77, len(text)) + text + bytes(-len(text) % 4)
    return out


def ge_protocol(**settings):
    packed = gzip.compress("".join(f'{name} "{value}"\n' for name, value in settings.items()).encode())
    return struct.pack("<I", len(packed)) + packed + bytes(len(packed) % 2)


def ge(d, b, g):
    d.Manufacturer, d.SoftwareVersions = "GE MEDICAL SYSTEMS", ["27", "LX", "MR Software release:DV26.0_R01_1725.a"]
    private(d, 0x19, "GEMS_ACQU_01", (0x9C, "LO", "epi2"), (0x9E, "LO", "EPI2"), *[(0xBB + i, "DS", str(g[i])) for i in range(3)], (0xE0, "DS", "6"))
    private(d, 0x25, "GEMS_SERS_01", (0x1B, "OB", ge_protocol(ENTRY="Head First", SEDESC="Quillfeather", PSEQ="SE", IOPT="EPI, DIFF", SLICEORDER=1, VIEWORDER=1, NOSLC=3)))
    private(d, 0x43, "GEMS_PARM_01", (0x2C, "SS", 612), (0x39, "IS", [b, 8, 0, 0]), (0x83, "DS", [.5, 1]))


def ge_functional(d, *_):
    ge(d, 0, (0, 0, 0))
    private(d, 0x19, "GEMS_ACQU_01", (0x9C, "LO", "epiRT"), (0x9E, "LO", "EPI"), (0xE0, "DS", "0"))
    private(d, 0x25, "GEMS_SERS_01", (0x1B, "OB", ge_protocol(SEDESC="Quillfeather", PSEQ="GRE", IOPT="EPI, FMRI", SLICEORDER=1, VIEWORDER=1, NOSLC=3)))


def philips(d, b, g):
    d.Manufacturer, d.RescaleSlope, d.RescaleIntercept = "Philips Medical Systems", 1.5, 0
    private(d, 0x2001, "Philips Imaging DD 001", (3, "FL", b), (0x13, "SL", 47), (0x22, "FL", 11.5))
    private(d, 0x2005, "Philips MR Imaging DD 001", (0x0E, "FL", .02), *[(0xB0 + i, "FL", g[i]) for i in range(3)])


def canon(d, b, g):
    d.Manufacturer, d.DiffusionBValue, d.ImageComments = "Canon", b, "b=%d(%.3f,%.3f,%.3f)" % (b, *g)


def siemens(d, b, g):
    d.Manufacturer, d.AcquisitionMatrix, d.SequenceName = "SIEMENS", [16, 0, 0, 16], f"*ep_b{b}"
    private(d, 0x19, "SIEMENS MR HEADER", (0x0A, "US", 5), (0x0C, "IS", b), (0x0E, "FD", list(g)), (0x28, "FD", 31.25), (0x29, "FD", TIMES))


def siemens_csa(d, b, g):
    d.Manufacturer, d.AcquisitionMatrix, d.SequenceName = "SIEMENS", [16, 0, 0, 16], f"*ep_b{b}"
    protocol = ('<XProtocol> "Quillfeather"\n### ASCCONV BEGIN ###\ntProtocolName\t = \t""Quillfeather""\ntReferenceImage0\t = \t""1.3.12.2.2023091410""\n'
                "sSliceArray.ucMode\t = \t0x4\nsKSpace.lBaseResolution\t = \t16\nsPat.lAccelFactPE\t = \t2\n### ASCCONV END ###")
    private(d, 0x29, "SIEMENS CSA HEADER", (0x20, "OB", csa(UsedPatientWeight=[70], MrPhoenixProtocol=[protocol])), (0x10, "OB", csa(
        NumberOfImagesInMosaic=[5], B_value=[b], DiffusionGradientDirection=g, SliceNormalVector=[0, .28, -.96], MosaicRefAcqTimes=TIMES,
        PhaseEncodingDirectionPositive=[1], BandwidthPerPixelPhaseEncode=[31.25], ReferencedImageSequence=["1.3.12.2.2023091410"], Comment=["Quillfeather"])))


def magnetic(folder, maker, implicit):
    ids, n, mosaic = dict(StudyInstanceUID=generate_uid(), SeriesInstanceUID=generate_uid()), 0, maker in (siemens, siemens_csa)
    for volume, (b, g) in enumerate(VOLUMES):
        for z in range(1 if mosaic else 3):
            n += 1
            d = image("4", 48 if mosaic else 16, z, Modality="MR", SeriesNumber=3, InstanceNumber=n, AcquisitionNumber=volume + 1 if mosaic else 1, ProtocolName="DTI",
                      ImageType=["ORIGINAL", "PRIMARY", "DIFFUSION", "MOSAIC"] if mosaic else ["ORIGINAL", "PRIMARY", "M"], ScanningSequence="EP", MRAcquisitionType="2D",
                      ImagePositionPatient=[-10, -20 - .56 * z, 1.92 * z], InPlanePhaseEncodingDirection="COL", RepetitionTime=3000, EchoTime=80,
                      AcquisitionTime=f"1010{3 * volume:02}", SpacingBetweenSlices=2, OperatorsName="EP", **ids)
            maker(d, b, g)
            save(folder, n, d, implicit)


def pet(folder, injected, began, frames, **changes):
    ids = dict(StudyInstanceUID=generate_uid(), SeriesInstanceUID=generate_uid())
    for n, frame in enumerate(frames, 1):
        drug = item(RadiopharmaceuticalStartTime=injected[8:], RadionuclideTotalDose=3e8, RadionuclideHalfLife=6586.2)
        if changes.get("Manufacturer") != "SIEMENS":
            drug.RadiopharmaceuticalStartDateTime = injected
        d = image("128", 16, 0, **{**dict(
            Modality="PT", StudyDate=began[:8], StudyTime=began[8:], SeriesDate=frames[0][:8], SeriesTime=frames[0][8:], AcquisitionDate=frame[:8], AcquisitionTime=frame[8:],
            SeriesNumber=4, InstanceNumber=n, PatientWeight=70, Units="BQML", DecayCorrection="START", RescaleSlope=2.5, RescaleIntercept=0,
            RadiopharmaceuticalInformationSequence=[drug]), **ids, **changes})
        if d.Units == "CNTS":
            private(d, 0x7053, "Philips PET Private Group", (0, "DS", "0.00021"))
        if d.get("Manufacturer") == "GE":
            private(d, 9, "GEMS_PETD_01", (2, "LO", d.PatientID), (0x0D, "DT", began + ".00"))
        save(folder, n, d, d.Units == "CNTS")


def series(root):
    for maker in ge, ge_functional, philips, canon, siemens, siemens_csa:
        for implicit in False, True:
            magnetic(os.path.join(root, maker.__name__ + "_implicit" * implicit), maker, implicit)
    morning = "20230914091500", "20230914100412", ["20230914101500", "20230914101530.25", "20230914104500"]
    pet(root + "/pet", *morning)
    pet(root + "/pet_times_alone", *morning, Manufacturer="SIEMENS")
    pet(root + "/pet_no_study_time", *morning, Manufacturer="SIEMENS", StudyTime="")
    pet(root + "/pet_counts", *morning, Manufacturer="Philips", Units="CNTS")
    pet(root + "/pet_ge", *morning, Manufacturer="GE")
    pet(root + "/pet_new_year", "20231231231000", "20231231235000", ["20231231235900", "20240101001000"])
    pet(root + "/pet_days_later", "20230910160000", *morning[1:])


VALUES = dict(DA="20230914", DT="20230914101500", TM="101500", PN="Quillfeather^Marisol", AS="061Y", DS="1", IS="1", US=1, UL=1, FD=1., FL=1., CS="NO", UR="http://example.org")
CLASSES = {"1.2": "MG", "2": "CT", "2.1": "CT", "4.1": "MR", "6.1": "US", "7": "OT", "9.1.1": "ECG", "11.1": "PR", "12.1": "XA", "13.1.3": "MG", "20": "NM", "66.1": "REG",
           "66.4": "SEG", "67": "RWV", "77.1.5.4": "OPT", "77.1.6": "SM", "88.33": "SR", "88.59": "KO", "128": "PT", "130": "PT", "481.1": "RTIMAGE", "481.2": "RTDOSE",
           "481.3": "RTSTRUCT", "481.4": "RTRECORD", "481.5": "RTPLAN", "481.8": "RTPLAN"}


def everything(root):
    with open(os.path.join(os.environ["RINGFENCE_SHARED"], "standard/e1-1_confidentiality_profile.tsv"), encoding="utf-8") as table:
        tags = [int(row["tag"], 16) for row in csv.DictReader(table, delimiter="\t", quoting=csv.QUOTE_NONE) if set(row["tag"]) <= set("0123456789ABCDEF")]
    tags = [t for t in tags if t in DicomDictionary and 8 <= t >> 16 < 0x5000 and t != 0x00420011]

    def filled():
        d = Dataset()
        for t in tags:
            vr = dictionary_VR(t)
            if vr == "SQ":
                d.add_new(t, vr, [item(CodeValue="Q1", CodingSchemeDesignator="99Q", CodeMeaning="Quillfeather")])
            elif len(vr) == 2 and vr[0] != "O" and vr != "UN":
                d.add_new(t, vr, generate_uid() if vr == "UI" else VALUES.get(vr, "Quillfeather"))
        return d

    inner = filled()
    for sop, modality in CLASSES.items():
        d = filled()
        for name in sys.argv[3:] or NESTED.get(modality, []):
            setattr(d, name, [inner])
        d.update(new(sop, Modality=modality, ApprovalStatus="APPROVED", PatientSpeciesDescription="Canis", ResponsiblePersonRole="OWNER"))
        save(root, sop, d)


NESTED = dict(RTSTRUCT=["StructureSetROISequence", "RTROIObservationsSequence"], RTPLAN=["BeamSequence", "IonBeamSequence", "DoseReferenceSequence", "PatientSetupSequence"],
              RTRECORD=["TreatmentMachineSequence"], SEG=["SegmentSequence"], SM=["SpecimenDescriptionSequence"], PT=["RadiopharmaceuticalInformationSequence"],
              SR=["VerifyingObserverSequence", "ReferencedRequestSequence", "ContentSequence"], CT=["ContributingEquipmentSequence", "ConsentForClinicalTrialUseSequence"],
              PR=["GraphicAnnotationSequence"], ECG=["WaveformSequence", "WaveformAnnotationSequence"])

warnings.simplefilter("ignore")
{"series": series, "everything": everything}[sys.argv[1]](sys.argv[2])
