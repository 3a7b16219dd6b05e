"""`[positions]` in a scenario file."""

from pathlib import Path

from pydantic import Field, ValidationInfo, field_validator

from isac_gym.support.files import digest, file_digest
from isac_gym.support.settings import Settings


class PositionSettings(Settings):
    files: tuple[Path, ...] = Field(min_length=1)
    window: float = Field(gt=0)
    snapshot_period: float = Field(gt=0)
    area_m2: float | None = Field(None, ge=1e-2, le=1e14)

    @field_validator("files")
    @classmethod
    def _find(cls, files: tuple[Path, ...], info: ValidationInfo) -> tuple[Path, ...]:
        return tuple((info.context or {}).get("folder", Path.cwd()) / path for path in files)

    def fingerprint(self) -> str:
        return digest(self.model_dump(exclude={"files"}), [file_digest(path) for path in self.files])
