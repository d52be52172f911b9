"""What a study reads from each result, and the files that it makes of that. Each kind is one class in one file."""

from dh2.acoustics._study.outputs.balloon import BalloonOutput
from dh2.acoustics._study.outputs.drivers import DriversOutput
from dh2.acoustics._study.outputs.hrtf import HrtfOutput
from dh2.acoustics._study.outputs.microphones import MicrophonesOutput
from dh2.acoustics._study.outputs.output import Output
from dh2.acoustics._study.outputs.polar import PolarOutput
from dh2.acoustics._study.outputs.polars import PolarsOutput
from dh2.acoustics._study.outputs.power import PowerOutput
from dh2.acoustics._study.outputs.spinorama import SpinoramaOutput
from dh2.acoustics._study.outputs.surface import SurfaceOutput
from dh2.acoustics._study.outputs.target_strength import TargetStrengthOutput

OUTPUTS: list[type[Output]] = [
    MicrophonesOutput,
    PolarOutput,
    PowerOutput,
    DriversOutput,
    PolarsOutput,
    SpinoramaOutput,
    BalloonOutput,
    TargetStrengthOutput,
    SurfaceOutput,
    HrtfOutput,
]
