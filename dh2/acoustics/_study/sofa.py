"""Head-related transfer functions in the SOFA format (AES69), whose time factor is exp(+iωt)."""

import importlib
from pathlib import Path
from typing import Any

import numpy as np

from dh2._errors import InputError
from dh2.acoustics._study.study import Reading, Study
from dh2.acoustics._study.tables import replacing


def library() -> Any:
    try:
        return importlib.import_module("sofar")
    except ImportError:
        raise InputError("`hrtf` is written by sofar, which is not installed: pip install '.[sofa]'.") from None


def write(path: Path, study: Study, readings: list[Reading]) -> None:
    assert study.description.hrtf
    (centre, frame, angles), sofa = study.listener, library().Sofa("SimpleFreeFieldHRTF")
    data = np.stack([each.arrays["hrtf"] for each in readings], axis=2).conj()
    sofa.Data_Real, sofa.Data_Imag, sofa.N = data.real, data.imag, np.array([r.facts["frequency"] for r in readings])
    sofa.SourcePosition = np.column_stack([angles, np.full(len(angles), study.description.hrtf.distance)])
    sofa.ReceiverPosition = ((study.ears - centre) @ frame.T)[:, :, None]
    sofa.GLOBAL_ApplicationName, sofa.GLOBAL_Origin = "dh2", "Boundary elements, by reciprocity"
    sofa.verify()
    with replacing(path, ".sofa") as partial:
        library().write_sofa(str(partial), sofa)
