"""The settings of the study, their cells, and the methods that run in each."""

from collections.abc import Collection
from dataclasses import dataclass, fields, replace
from itertools import product
from typing import Literal

SIZES = (500, 1000, 2000)
MOST_REPLICATIONS = 1000
MOST_SPLITS = 100
TRAINING_SHARE = 0.7

METRICS = ("IA", "EA", "PA")
OTHER_READINGS = ("IA_one_draw", "IA_classes", "IA_norm", "EA_standardised", "EA_norm", "PA_norm")
BIASES = ("bias_numbers", "bias_classes")

METHODS = {
    "knn": "KNN",
    "rf": "RF",
    "mi": "MI",
    "ri": "RI",
    "fiml": "FIML",
    "ssi1": "SSI1",
    "ssi2": "SSI2",
    "sssi1": "SSSI1",
    "sssi2": "SSSI2",
    "adaptive": "Adaptive",
    "adaptive_no_y": "Adaptive (no y)",
    "ssi": "SSI at τ = 1",
}
_COMPARED = ("knn", "rf", "mi", "ri", "fiml", "ssi1", "ssi2", "adaptive", "adaptive_no_y")


@dataclass(frozen=True)
class Simulation:
    """A simulated setting: that of section 3.1, or a variation of it.

    gaps : the unit that goes missing. With "rows", a chosen row gets one of the seven patterns.
        "blocks" and "cells" go missing one by one.
    """

    title: str
    covariates: Literal["normal", "exponential", "ar1"] = "normal"
    gaps: Literal["rows", "blocks", "cells"] = "rows"
    mechanisms: tuple[str, ...] = ("MCAR", "MAR", "MNAR")
    sizes: tuple[int, ...] = SIZES
    rhos: tuple[float, ...] = (0.25, 0.5, 0.75)
    r2s: tuple[float, ...] = (0.3, 0.6, 0.9)
    methods: tuple[str, ...] = _COMPARED
    largest_tau: float = 2
    test_rows_in_graph: bool = False


THEOREMS = "theorems"
SIMULATIONS = {
    "main": Simulation("Section 3.1 and appendix D", methods=(*_COMPARED, "sssi1", "sssi2")),
    "half_cells": Simulation("Section 3.1 with half of the cells missing", gaps="blocks"),
    "in_graph": Simulation("Section 3.1 with test rows in the graph", test_rows_in_graph=True),
    "exponential": Simulation("Exponential covariates", covariates="exponential"),
    "tau_5": Simulation("τ from 0 to 5", methods=("ssi1", "ssi2"), largest_tau=5),
    "tau_10": Simulation("τ from 0 to 10", methods=("ssi1", "ssi2"), largest_tau=10),
    "ar1": Simulation("AR(1) covariates", covariates="ar1", rhos=(-0.25, -0.5, -0.75)),
    "mnar2": Simulation("Gaps that follow the squared error", gaps="cells", mechanisms=("MNAR2",)),
    "mnar3": Simulation("Gaps that follow their own values", gaps="cells", mechanisms=("MNAR3",)),
    "no_pattern": Simulation("Gaps with no pattern", gaps="cells"),
    THEOREMS: Simulation(
        "Theorems 1 and 2",
        sizes=(125, 250, 500, 1000, 2000, 4000),
        rhos=(0.5,),
        r2s=(0.6,),
        methods=("ssi",),
    ),
}

PROJECT = "project"
PUBLIC = ("lending_club", "star", "ames", "card")
SETTINGS = (*SIMULATIONS, *PUBLIC, PROJECT)
_ON_REAL_DATA = tuple(method for method in _COMPARED if method != "fiml")


@dataclass(frozen=True)
class Cell:
    """One combination of a setting's factors. Real data has neither `rho` nor `r2`."""

    setting: str
    mechanism: str
    n: int
    rho: float | None = None
    r2: float | None = None


CELL_COLUMNS = [field.name for field in fields(Cell)]


def methods_of(setting: str) -> tuple[str, ...]:
    return SIMULATIONS[setting].methods if setting in SIMULATIONS else _ON_REAL_DATA


def simulated_cells(setting: str, sizes: Collection[int] = SIZES) -> list[Cell]:
    """Return a setting's cells at these `sizes`. The theorems always keep their own sizes."""
    design = SIMULATIONS[setting]
    if setting != THEOREMS:
        design = replace(design, sizes=tuple(n for n in design.sizes if n in sizes))
    factors = product(design.sizes, design.mechanisms, design.rhos, design.r2s)
    return [Cell(setting, mechanism, n, rho, r2) for n, mechanism, rho, r2 in factors]
