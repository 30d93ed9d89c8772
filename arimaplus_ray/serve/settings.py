"""How a server is configured."""

import os
from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from ..errors import OptionError
from ..model.wire import TOKEN_VARIABLE

LOG_VARIABLE = "_ARIMAPLUS_SERVE_LOG"  # a file through which embedded replicas reach the server's standard error


class Settings(BaseModel):
    """The `args` of a Serve config."""

    model_config = ConfigDict(extra="forbid")

    root: str
    cache_mb: int = Field(512, ge=1)
    min_replicas: int = Field(1, ge=0)
    max_replicas: int = Field(4, ge=1)
    idle_seconds: float = Field(300, gt=0)
    fit_processes: int = Field(1, ge=0, le=64)  # of each replica; with none, it answers only from what is stored
    allow_unauthenticated: bool = False


def check_settings(arguments: Mapping[str, Any]) -> Settings:
    """Validate the settings, and refuse to serve without a token unless that is declared."""
    try:
        settings = Settings(**arguments)
    except ValidationError as error:
        fault = error.errors()[0]
        raise OptionError(f"Cannot serve with that {fault['loc'][0]}: {fault['msg']}.") from None
    if settings.min_replicas > settings.max_replicas:
        raise OptionError("min_replicas is above max_replicas. Lower the one or raise the other.")
    if not (os.environ.get(TOKEN_VARIABLE, "").strip() or settings.allow_unauthenticated):
        raise OptionError(
            f"Anyone who can reach this address could read every model. Put a secret token in {TOKEN_VARIABLE}, "
            "or opt out with --allow-unauthenticated (allow_unauthenticated in a Serve config)."
        )
    return settings
