"""A study's result that 0.3 pickled names these here."""

from gpustat.output.words import Maths as Maths
from gpustat.output.words import Words as Words
