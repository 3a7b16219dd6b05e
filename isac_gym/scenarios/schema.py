"""What a scenario file may say."""

from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from pydantic import Field, ValidationError, ValidationInfo, field_validator, model_validator

from isac_gym.network.parameters import Network
from isac_gym.recordings.settings import DemandSettings, PositionSettings
from isac_gym.scenarios.ranges import LoadKind, TableWithRanges, fixed_or_with_ranges, with_ranges
from isac_gym.support.errors import InputError
from isac_gym.support.files import digest
from isac_gym.support.settings import Settings
from isac_gym.twin.settings import TwinSettings
from isac_gym.world.base import World
from isac_gym.world.generated.settings import PointSettings
from isac_gym.world.generated.world import GeneratedWorld
from isac_gym.world.settings import Drift, WorldSettings
from isac_gym.world.synthetic import SyntheticWorld

if TYPE_CHECKING:
    from isac_gym.recordings.loads.splits import SplitTable
    from isac_gym.recordings.loads.table import LoadTable
    from isac_gym.recordings.loads.world import DemandWorld

SCENARIO_FORMAT = 1
_RECORDED = ("windows", "history_windows", "device_density_per_km2", "day", "noise", "bursts")
_KEPT_WITH_POINTS = ("windows", "history_windows", "stream")  # of [world]
SOURCES = ("positions", "demand", "points")
"""The tables that each replace the synthetic world."""


class RewardSettings(Settings):
    """`[reward]`: the weights of shortfall and set-up, and the scale of consumption."""

    later_keys = ("setup_windows",)

    shortfall_weight: float = Field(10.0, ge=0, le=1e4, description="w")
    reference_consumption: float | None = Field(None, ge=1e-9, le=1e15, description="Z_ref; derived if absent")
    setup_windows: float = Field(2.0, ge=0, le=1e3, description="κ; Provisioning only")


if TYPE_CHECKING:
    NetworkRanges = TableWithRanges
    RewardRanges = TableWithRanges
else:
    NetworkRanges = with_ranges(Network, "NetworkRanges", __name__)
    RewardRanges = with_ranges(RewardSettings, "RewardRanges", __name__)


class Fingerprints(NamedTuple):
    """Digests of a scenario, and of the parts of it that each kind of work depends on.

    Attributes:
        whole: `Scenario.fingerprint()`.
        world: the geometry and the load, which with a seed decide the points and their counts.
        trace: the world and `[twin]`, which with a forecaster and a detector decide the twin's record.
        oracle: the world, `[network]` and `[reward]`, which with a task decide the best plans.
    """

    whole: str
    world: str
    trace: str
    oracle: str


class Scenario(Settings):
    """A network, a world, a twin and a reward. docs/scenarios.md lists every key.

    It is a *family* if its seeds draw their own networks: if `network` or `reward` holds a range, or it has `load`.
    """

    later_keys = ("load",)
    tables_with_ranges = ("network", "reward")

    format: int = Field(SCENARIO_FORMAT, ge=1)
    name: str = Field("custom", min_length=1, max_length=200)
    description: str = ""
    network: Network | NetworkRanges = Network()
    reward: RewardSettings | RewardRanges = RewardSettings()
    twin: TwinSettings = TwinSettings()
    world: WorldSettings = WorldSettings()
    drift: tuple[Drift, ...] = ()
    positions: PositionSettings | None = None
    demand: DemandSettings | None = None
    points: PointSettings | None = None
    load: tuple[LoadKind, ...] = ()

    @field_validator("network", "reward", mode="before")
    @classmethod
    def _allow_ranges(cls, given: Any, info: ValidationInfo) -> Any:
        return fixed_or_with_ranges(given, NetworkRanges if info.field_name == "network" else RewardRanges)

    @model_validator(mode="after")
    def _check_parts_agree(self) -> Self:
        if self.format > SCENARIO_FORMAT:
            raise ValueError(f"format {self.format} is newer than this release reads. Upgrade isac-gym.")
        sources = [name for name in SOURCES if getattr(self, name)]
        if len(sources) > 1:
            raise ValueError(f"[{sources[0]}] and [{sources[1]}] are different kinds of world. Keep one.")
        if self.load:
            self._check_loads(sources)
        if self.points:
            self._check_generator_is_not_overruled(self.points)
        if self.positions:
            self._check_recording_is_not_overruled(self.positions)
            return self
        density = self.world.device_density_per_km2
        if self.demand and self.demand.devices_per_unit and density != WorldSettings().device_density_per_km2:
            raise ValueError("demand.devices_per_unit and world.device_density_per_km2 both set the size. Keep one.")
        if self.world.history_windows < self.twin.least_history:
            raise ValueError(f"world.history_windows must be at least {self.twin.least_history} for the twin to learn.")
        for drift in self.drift:
            if drift.when.least_windows > self.world.windows:
                raise ValueError(
                    f"the drift of {drift.parameter} needs {drift.when.least_windows} windows, but world.windows "
                    f"is {self.world.windows}. Change one."
                )
        return self

    def _check_loads(self, sources: list[str]) -> None:
        if sources:
            raise ValueError(f"[{sources[0]}] and [[load]] both give the load. Keep one.")
        names = [load.name for load in self.load]
        for load in self.load:
            if names.count(load.name) > 1:
                raise ValueError(f"two [[load]] tables are called {load.name!r}. Rename one.")
            own_keys = [*load.world.changed_keys(), *(["device_density_per_km2"] if load.devices_per_cell else [])]
            if twice := [key for key in self.world.changed_keys() if key in own_keys]:
                raise ValueError(f"world.{twice[0]} is also set by the load {load.name!r}. Keep one.")
            try:
                Scenario(**self.settings_with(load))
            except ValidationError as error:
                reason = error.errors()[0]["msg"].removeprefix("Value error, ")
                raise ValueError(f"with the load {load.name!r}, {reason}") from None

    def settings_with(self, load: LoadKind) -> dict[str, Any]:
        """This scenario's settings, with one of its `[[load]]` tables merged in and the list of them removed."""
        world = self.world.replace(**{key: getattr(load.world, key) for key in load.world.changed_keys()})
        own = {"world": world, "drift": (*self.drift, *load.drift), "points": load.points}
        return {key: value for key, value in self.given_values().items() if key != "load"} | own

    def _check_recording_is_not_overruled(self, positions: PositionSettings) -> None:
        usual = WorldSettings()
        if positions.targets == "recorded" and (self.drift or self.world != usual):
            raise ValueError(
                "[positions] replays a recording, so [world] and [[drift]] do not apply. Remove them, or set "
                'positions.targets = "synthetic".'
            )
        given = [f"world.{key}" for key in _RECORDED if getattr(self.world, key) != getattr(usual, key)]
        given += [f"the drift of {drift.parameter}" for drift in self.drift if drift.parameter in _RECORDED]
        if given:
            raise ValueError(
                f"the recording gives the windows and the devices, so {given[0]} does not apply. Remove it."
            )

    def _check_generator_is_not_overruled(self, points: PointSettings) -> None:
        usual = WorldSettings()
        for key in WorldSettings.model_fields:
            if key not in _KEPT_WITH_POINTS and getattr(self.world, key) != getattr(usual, key):
                has_own_key = not points.is_own and key in PointSettings.model_fields
                fix = f"Set points.{key} in its place." if has_own_key else "Remove it."
                raise ValueError(f"the generator gives the devices and targets, so world.{key} does not apply. {fix}")
        if self.drift:
            raise ValueError(
                "the generator makes its own drifts, so [[drift]] does not apply. Remove it, and list their windows "
                "in points.drift_begins."
            )
        if max(points.drift_begins, default=0) > self.world.windows:
            raise ValueError(
                f"points.drift_begins has window {max(points.drift_begins)}, but world.windows is "
                f"{self.world.windows}. Change one."
            )

    def fingerprint(self) -> str:
        """A digest of every setting that affects a figure and of the data files' content, but of no name or path."""
        return self.fingerprints().whole

    def fingerprints(self, world_signature: str = "") -> Fingerprints:
        """The digests of the whole scenario, and of what its world, the twin's record and the oracle depend on.

        A user's generator may read any key of the network, so its world depends on them all. `world_signature`, from
        `World.signature`, stands for whatever else it reads.
        """
        settings = self.essentials(mode="json", exclude={"name", "description", *SOURCES})
        source = self.positions or self.demand or self.points
        data = source and source.fingerprint()
        least_history = self.twin.least_history if self.is_recorded else None  # it decides how a recording is split
        network = self.network
        geometry = network.geometry if isinstance(network, Network) else settings["network"]
        drawn_from: list[object] = [geometry, settings["world"], settings["drift"], data, least_history]
        if self.points and isinstance(network, Network):
            drawn_from.append(settings["network"] if self.points.is_own else network.snapshot_period_s)
        if self.load:
            drawn_from.append(settings["load"])
        world = digest(*drawn_from, world_signature)
        return Fingerprints(
            whole=digest(settings, data),
            world=world,
            trace=digest(world, settings["twin"]),
            oracle=digest(world, settings["network"], settings["reward"]),
        )

    @property
    def is_family(self) -> bool:
        """Whether each seed draws a scenario of its own from this one. `drawn_scenario` gives that."""
        return isinstance(self.network, TableWithRanges) or isinstance(self.reward, TableWithRanges) or bool(self.load)

    @property
    def fixed_network(self) -> Network:
        """`network`, or an error if it holds a range."""
        if not isinstance(self.network, Network):
            raise self.family_error()
        return self.network

    @property
    def fixed_reward(self) -> RewardSettings:
        """`reward`, or an error if it holds a range."""
        if not isinstance(self.reward, RewardSettings):
            raise self.family_error()
        return self.reward

    def family_error(self, user: str = "This") -> InputError:
        """The error for giving a family to something that needs one network."""
        tables = {"network": self.network, "reward": self.reward}
        drawn = [f"{name}.{key}" for name, table in tables.items() for key in getattr(table, "ranges", ())]
        return InputError(
            f"{user} needs one network, but {self.name} draws {drawn[0] if drawn else 'its load'} for each seed. Give "
            "numbers in place of its ranges, or take one seed's scenario from isac_gym.drawn_scenario."
        )

    def open_world(self) -> World:
        if self.is_family:
            raise self.family_error("A world")
        network = self.fixed_network
        if self.positions:
            from isac_gym.recordings.positions.drawn_targets import DrawnTargetsWorld
            from isac_gym.recordings.positions.position_log import read_position_log  # loads pandas
            from isac_gym.recordings.positions.recorded import RecordedWorld

            log = read_position_log(self.positions)
            site = RecordedWorld(network, log, self.positions.area_m2, self.twin.least_history)
            return site if self.positions.targets == "recorded" else DrawnTargetsWorld(site, self.world, self.drift)
        if self.demand:
            from isac_gym.recordings.loads.sites import SitesWorld

            split = self._split_table()
            if self.demand.sites:
                return SitesWorld(split, partial(self._site_world, split))
            return self._site_world(split, split.table.names[0])
        if self.points:
            return GeneratedWorld(network, self.world, self.points)
        return SyntheticWorld(network, self.world, self.drift)

    def training_load(self) -> "LoadTable":
        """The load history's training rows at every site: up to `train_until`, or else the first half."""
        return self._split_table().training_table()

    @property
    def is_recorded(self) -> bool:
        """Whether it plays a load history or a position log."""
        return bool(self.demand or self.positions)

    @property
    def has_own_generator(self) -> bool:
        """Whether its points come from a user's code.

        A change to that code cannot be detected, so nothing is cached for such a scenario.
        """
        return self.points is not None and self.points.is_own

    @property
    def has_invented_cycle(self) -> bool:
        """Whether a load history's targets per device follow the default cycle, which does not come from the data."""
        return self.demand is not None and "swing" not in self.world.model_fields_set

    def _split_table(self) -> "SplitTable":
        from isac_gym.recordings.loads.pipeline import read_load_table
        from isac_gym.recordings.loads.splits import SplitTable

        if not self.demand:
            raise InputError(f"{self.name} has no load history. Choose a scenario with [demand], such as auckland.")
        return SplitTable(read_load_table(self.demand), self.demand)

    def _site_world(self, split: "SplitTable", name: str) -> "DemandWorld":
        from isac_gym.recordings.loads.world import DemandWorld

        return DemandWorld(self.fixed_network, self.world, self.drift, split, name, self.twin.least_history)
