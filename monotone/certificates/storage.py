"""The certificate file: a NumPy ``.npz`` archive with no pickle. The manual has the format."""

from __future__ import annotations

import contextlib
import hashlib
import io
import math
import os
import secrets
import stat
import tokenize
import zipfile
import zlib
from functools import partial
from pathlib import Path
from typing import IO, Any, TypeVar

import numpy as np

from monotone.arrays import Array, as_count, frozen
from monotone.checker.problem import CAUSES, VERSION, Claims
from monotone.errors import CertificateFileError
from monotone.triples import EpsEnlargement, Evidence, Mixture

FORMAT = "monotone-certificate"

Kind = TypeVar("Kind", bound=Claims)

_NUMBERS = ("residual", "tol", "distance", "distance_lower_bound", "multiplier_radius", "radius")
_FLAGS = ("monotone", "lift")
_WITNESSES = ("argument", "normal", "forward_at")
_MIXED = ("weights", "lengths", "witnesses")
_MOST_MEMBERS = 64


def _digest(arrays: dict[str, Array]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name} {array.dtype.str} {list(array.shape)}\n".encode())
        digest.update(array.tobytes())
    return digest.hexdigest()


def _triple_fields(prefix: str, triple: EpsEnlargement | None) -> dict[str, Any]:
    if triple is None:
        return {}
    fields = {"y": triple.y, "v": triple.v, "eps": triple.eps}
    if triple.evidence is not None:
        fields |= {
            name: getattr(triple.evidence, name) for name in ("step", "enlarged", *_WITNESSES)
        }
        if mixtures := triple.evidence.mixtures:
            fields["counts"] = [mixture.weights.size for mixture in mixtures]
            for name in _MIXED:
                fields[name] = np.concatenate([getattr(one, name) for one in mixtures])
    return {f"{prefix}_{name}": value for name, value in fields.items()}


def save(certificate: Claims, path: str | os.PathLike[str]) -> None:
    """Write beside the target, flush to disk, then rename."""
    fields = {name: getattr(certificate, name) for name in ("x0", *_NUMBERS, *_FLAGS)}
    fields |= _triple_fields("triple", certificate.triple) | _triple_fields("cut", certificate.cut)
    arrays: dict[str, Any] = {
        name: np.asarray(value, "<f8") for name, value in fields.items() if value is not None
    }
    arrays |= {
        "format": np.asarray(FORMAT.encode()),
        "version": np.asarray(certificate.version, "<i8"),
        "shape": np.asarray(certificate.shape, "<i8"),
    }
    if certificate.layout is not None:
        arrays["layout"] = np.asarray(certificate.layout, "<i8")
    if certificate.cause is not None:
        arrays["cause"] = np.asarray(CAUSES.index(certificate.cause), "<i8")
    arrays["sha256"] = np.asarray(_digest(arrays).encode())
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        mode = stat.S_IMODE(target.stat().st_mode) if target.exists() else None
        # The draft of a private file is private from its first moment.
        opener = partial(os.open, mode=0o666 if mode is None else mode)
        with open(draft, "xb", opener=opener) as file:
            if mode is not None:
                with contextlib.suppress(PermissionError):  # some file systems have no modes
                    draft.chmod(mode)  # the umask may have taken bits away
            np.savez(file, **arrays)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        error.filename = os.fspath(path)  # the draft's name means nothing to the user
        raise
    finally:
        draft.unlink(missing_ok=True)


def load(kind: type[Kind], path: str | os.PathLike[str], max_bytes: int) -> Kind:
    """Read a file, refusing whatever is not a whole certificate of a known version."""
    limit = as_count(max_bytes, "max_bytes")
    with open(path, "rb") as file:
        try:
            return kind(**_fields(_read(file, limit)))
        except CertificateFileError as error:
            raise CertificateFileError(f"{os.fspath(path)} {error}") from None
        except _DAMAGE as error:
            raise CertificateFileError(
                f"{os.fspath(path)} is not a certificate, or is damaged or cut off ({error}). "
                "Use an intact copy, or solve and save again."
            ) from error


# What zipfile and NumPy's header parser raise on bytes that are not what they should be.
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    tokenize.TokenError,
    SyntaxError,
    EOFError,
    KeyError,
    OSError,
    OverflowError,
    RuntimeError,
    TypeError,
    ValueError,
)


def _read(file: IO[bytes], limit: int) -> dict[str, Array]:
    too_large = (
        "would take {} bytes, past the limit of {}. If you trust it, pass a larger max_bytes."
    )
    size = os.fstat(file.fileno()).st_size
    if size > limit:
        raise CertificateFileError(too_large.format(size, limit))
    with zipfile.ZipFile(file) as archive:
        members = archive.infolist()
        size = sum(member.file_size for member in members)
        if size > limit:
            raise CertificateFileError(too_large.format(size, limit))
        names = archive.namelist()
        if "format.npy" not in names or _array(archive, "format.npy").tolist() != FORMAT.encode():
            raise CertificateFileError(
                "is not a monotone certificate. Load only files that Certificate.save wrote."
            )
        # Before all else: a later version may differ in any other way.
        version = int(_array(archive, "version.npy").item())
        if version > VERSION:
            raise CertificateFileError(
                f"has format version {version}, newer than the version {VERSION} that this "
                "release reads. Upgrade monotone."
            )
        if version < 1 or len(names) > _MOST_MEMBERS or len(set(names)) < len(names):
            raise ValueError("its version or its list of members is wrong")
        return {name.removesuffix(".npy"): _array(archive, name) for name in names}


def _array(archive: zipfile.ZipFile, name: str) -> Array:
    """One member. Its header may lie about the size, so nothing is allocated from the header."""
    member = archive.getinfo(name)
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} uses an unknown compression")
    with archive.open(member) as packed:
        stream = io.BytesIO(packed.read(member.file_size + 1))
    if np.lib.format.read_magic(stream) != (1, 0):
        raise ValueError(f"{name} has an unknown header")
    shape, fortran, dtype = np.lib.format.read_array_header_1_0(stream)
    data = stream.read()
    if dtype.kind not in "fiS" or math.prod(shape) * dtype.itemsize != len(data):
        raise ValueError(f"{name} is not a plain array of the stated size")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if fortran else "C")


def _fields(arrays: dict[str, Array]) -> dict[str, Any]:
    if arrays.pop("sha256").tolist() != _digest(arrays).encode():
        raise CertificateFileError(
            "was changed after it was saved: its checksum does not match. Use an intact copy."
        )
    fields: dict[str, Any] = {
        name: float(arrays[name].item()) for name in _NUMBERS if name in arrays
    }
    fields |= {name: bool(arrays[name].item()) for name in _FLAGS}
    for name in {"shape", "layout"} & arrays.keys():
        fields[name] = tuple(as_count(length, name, 0) for length in arrays[name].tolist())
    if "cause" in arrays:
        fields["cause"] = dict(enumerate(CAUSES))[arrays["cause"].item()]
    return fields | {
        "triple": _triple(arrays, "triple"),
        "cut": _triple(arrays, "cut") if "cut_y" in arrays else None,
        "x0": arrays["x0"],
        "version": int(arrays["version"].item()),
    }


def _triple(arrays: dict[str, Array], prefix: str) -> EpsEnlargement:
    own = {
        name.removeprefix(f"{prefix}_"): a for name, a in arrays.items() if name.startswith(prefix)
    }
    evidence = None
    if "step" in own:
        witnesses = {name: frozen(own[name].astype(float)) for name in _WITNESSES if name in own}
        step = frozen(own["step"].astype(float)) if own["step"].ndim else float(own["step"])
        enlarged, mixtures = bool(own["enlarged"].item()), _mixtures(own) if "counts" in own else ()
        evidence = Evidence(step=step, enlarged=enlarged, mixtures=mixtures, **witnesses)
    return EpsEnlargement(own["y"], own["v"], own["eps"], evidence=evidence)


def _pieces(whole: Array, sizes: Any) -> list[Array]:
    ends = np.cumsum(sizes)
    if whole.ndim != 1 or not ends.size or ends[-1] != whole.size:
        raise ValueError("its mixtures do not fit together")
    return list(map(frozen, np.split(whole, ends[:-1])))


def _sizes(stored: Array) -> Array:
    if stored.ndim != 1 or not ((stored >= 1) & (stored < 2**31) & (stored % 1 == 0)).all():
        raise ValueError("the sizes in its mixtures are not whole numbers")
    return stored.astype(np.int64)


def _mixtures(own: dict[str, Array]) -> tuple[Mixture, ...]:
    counts = _sizes(own["counts"])
    lengths = _pieces(_sizes(own["lengths"]), counts)
    witnesses = _pieces(own["witnesses"].astype(float), [part.sum() for part in lengths])
    return tuple(map(Mixture, _pieces(own["weights"].astype(float), counts), lengths, witnesses))
