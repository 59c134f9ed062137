"""Invert NMR relaxation and diffusion data: `invert(read(path))`."""

from matfree_ipm.nmr.archive import load, save
from matfree_ipm.nmr.exponentials import Exponentials, fit_exponentials
from matfree_ipm.nmr.export import save_csv
from matfree_ipm.nmr.export_nifti import save_nifti
from matfree_ipm.nmr.figure import plot, plot_stack
from matfree_ipm.nmr.inversion import Inversion
from matfree_ipm.nmr.invert import invert
from matfree_ipm.nmr.measurement import Calibration, Measurement
from matfree_ipm.nmr.page import report
from matfree_ipm.nmr.peaks import Errors, Peak
from matfree_ipm.nmr.readers.folders import find
from matfree_ipm.nmr.readers.read import read, read_all
from matfree_ipm.nmr.readers.stack import Stack, read_mask, read_stack
from matfree_ipm.nmr.stack.invert import invert_stack
from matfree_ipm.nmr.stack_result import StackInversion
from matfree_ipm.nmr.synthetic import Synthetic, synthetic

__all__ = [
    "Calibration",
    "Errors",
    "Exponentials",
    "Inversion",
    "Measurement",
    "Peak",
    "Stack",
    "StackInversion",
    "Synthetic",
    "find",
    "fit_exponentials",
    "invert",
    "invert_stack",
    "load",
    "plot",
    "plot_stack",
    "read",
    "read_all",
    "read_mask",
    "read_stack",
    "report",
    "save",
    "save_csv",
    "save_nifti",
    "synthetic",
]
