"""A model in MLflow's format: what it takes, what it gives, and what it needs to run."""

import base64
import hashlib
import io
import zipfile
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import mlflow.pyfunc
import pandas as pd
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

import ssi
from ssi import storage
from ssi.cells.new_levels import by_number
from ssi.cells.rules import ColumnRule, RowRules
from ssi.cells.spelling import shown
from ssi.data import outputs
from ssi.serving import REASONS, Model
from tasks.config.day_files import EVALUATION_MODEL, IMPUTER, MODEL, MODEL_FOLDER, WHEELS
from tasks.modelling.fit import Fit

# All that `ssi` imports in order to predict.
LIBRARIES = (
    "joblib",
    "narwhals",
    "numba",
    "numpy",
    "pandas",
    "pyarrow",
    "scikit-learn",
    "scipy",
    "threadpoolctl",
)
INPUT_SCHEMA = "input_schema"
_CODE = "ssi_model_code"


def write_models(fit: Fit, folder: Path) -> None:
    with ThreadPoolExecutor() as pool:  # Most of the time goes to zlib, which frees the GIL.
        imputer = pool.submit(storage.save, fit.imputer, folder / IMPUTER)
        evaluation = pool.submit(storage.save, fit.evaluation_model, folder / EVALUATION_MODEL)
        save_pyfunc(fit.model, folder / MODEL_FOLDER)
        imputer.result()
        evaluation.result()


def save_pyfunc(model: Model, folder: Path) -> None:
    """Write `model` into `folder` as an MLflow model, with our code as a wheel.

    The input schema is metadata and not in the signature, which MLflow would enforce. It would
    drop a column whose name is spelled another way, and refuse either `-` as a number or a
    DataFrame's numbers as text. A schema that takes any type makes it refuse all CSV.
    """
    release, example = version("ssi-pipeline"), _example(model)
    # No public index has our package, so whatever an installer found there would be a stranger's.
    wheel = f"{WHEELS}/{_CODE}-{release}-py3-none-any.whl"
    parameters = ParamSchema([ParamSpec(REASONS, "boolean", False)])
    with TemporaryDirectory(dir=folder.parent) as scratch:
        estimator = Path(scratch, Path(MODEL).name)
        storage.save(model, estimator)
        mlflow.pyfunc.save_model(
            str(folder),
            loader_module="ssi.serving",
            data_path=str(estimator),
            signature=ModelSignature(outputs=_output_schema(model), params=parameters),
            input_example=example,
            metadata={INPUT_SCHEMA: _input_schema(model).to_dict()},
            pip_requirements=[wheel, *(f"{name}=={version(name)}" for name in LIBRARIES)],
        )
    _write_wheel(folder / wheel, release)


def lost_in_csv(model: Model) -> list[str]:
    """Warnings about values that MLflow's server changes before the model sees them."""
    rules, losses = model.rules or RowRules(), []
    for name, levels in model.levels.items():
        if levels is None:
            notation = rules.of(name).notation
            if notation.decimal == "," and notation.is_grouped:
                losses.append(f"it may read '1.234' in {name} as a fraction")
        elif levels:
            read = pd.read_csv(io.StringIO(pd.Series(levels).to_csv(index=False)), dtype="str")
            lost = pd.Series(levels)[read.iloc[:, 0].isna()]
            losses += [f"it reads the level {shown(level)} of {name} as a gap" for level in lost]
            losses += [
                f"it cannot tell the levels {' and '.join(map(shown, twins))} of {name} apart"
                for twins in by_number(levels).values()
                if twins[1:]
            ]
    if not losses:
        return []
    listed = "; ".join(losses[:5]) + ("; and more" if losses[5:] else "")
    return [
        f"MLflow's model server changes some values in a CSV request: {listed}. Send it such "
        "values as strings in JSON. 'ssi score' is not affected."
    ]


def _input_schema(model: Model) -> Schema:
    decided = model.derivations.decided
    return Schema(
        [
            ColSpec(
                "string" if levels is not None or name == decided else "double",
                name,
                required=False,
            )
            for name, levels in model.levels.items()
        ]
    )


def _output_schema(model: Model) -> Schema:
    texts = {
        outputs.WARNINGS,
        outputs.DECISION,
        *([outputs.PREDICTION] if model.is_classifier else []),
    }
    return Schema(
        [
            ColSpec("string" if name in texts else "double", name)
            for name in model.predict(_example(model).iloc[:0])
        ]
    )


def _example(model: Model) -> pd.DataFrame:
    """One row that keeps the rules. It is made from them alone, so it is no real person's."""
    rules = model.rules or RowRules()
    cells = {
        name: _some_number(rules.of(name))
        if levels is None
        else _some_level(rules.of(name), levels)
        for name, levels in model.levels.items()
        if not rules.of(name).is_derived
    }
    if model.derivations.decided:
        cells[model.derivations.decided] = "2000-01-01"
    # MLflow compares the names with a range, which pandas 3.0.0 refuses for its own strings.
    return pd.DataFrame([cells]).set_axis(pd.Index(cells, dtype=object), axis="columns")


def _some_level(rule: ColumnRule, levels: tuple[str, ...]) -> str | None:
    """The first declared level. A level that was only learned could identify a person."""
    return levels[0] if rule.has_declared_levels else None


def _some_number(rule: ColumnRule) -> float:
    """A valid number of the column's usual size, with one significant digit."""
    low, high = rule.fences or (0.0, 0.0)
    middle = (low + high) / 2 if high - low < float("inf") else 0.0
    rounded = float(f"{middle:.1g}")
    number = float(round(rounded)) if rule.is_whole else rounded
    if rule.low is not None:
        number = max(number, rule.low)
    return number if rule.high is None else min(number, rule.high)


def _write_wheel(path: Path, release: str) -> None:
    """The `ssi` package alone, for an environment that MLflow builds around the model."""
    package, about = Path(ssi.__file__).parent, f"{_CODE}-{release}.dist-info"
    files = {
        file.relative_to(package.parent).as_posix(): file.read_bytes()
        for file in sorted(package.rglob("*.py"))
        # macOS leaves a ._x.py beside x.py on some disks, and Jupyter keeps hidden copies.
        if not any(part.startswith(".") for part in file.relative_to(package).parts)
    }
    files[f"{about}/METADATA"] = b"Metadata-Version: 2.1\nName: %b\nVersion: %b\n" % (
        _CODE.encode(),
        release.encode(),
    )
    files[f"{about}/WHEEL"] = b"Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n"
    record = [f"{name},sha256={_hash(content)},{len(content)}\n" for name, content in files.items()]
    files[f"{about}/RECORD"] = "".join([*record, f"{about}/RECORD,,\n"]).encode()
    path.parent.mkdir()
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)


def _hash(content: bytes) -> str:
    return base64.urlsafe_b64encode(hashlib.sha256(content).digest()).rstrip(b"=").decode()
