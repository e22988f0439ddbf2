"""A SunSpec device: inverter, battery, load or meter, with the older or the IEEE 1547 models."""

import math
from collections.abc import Callable
from typing import Literal

from leitwarte_sim.device import Demand, Measurement, Nameplate
from leitwarte_sim.modbus import habits
from leitwarte_sim.modbus.bank import ILLEGAL_ADDRESS, RefusalError
from leitwarte_sim.modbus.points import ModelImage
from leitwarte_sim.modbus.timed import RevertTimer, TimedPort

Generation = Literal["classic", "ieee1547"]

_HZ = 50.0
_ROOT_3 = math.sqrt(3)
_DER_TYPE_PV, _DER_TYPE_STORAGE = 4, 82
_STATE_FAULT = 7
_SETPOINTS = {"WMaxLimPct", "VArWMaxPct", "VArMaxPct", "OutWRte", "InWRte"}
_SETPOINTS |= {"WSet", "WSetPct", "VarSet", "VarSetPct"}
_RANGES = {
    123: {
        "WMaxLimPct": (0, 100),
        "WMaxLim_Ena": (0, 1),
        "VArWMaxPct": (-100, 100),
        "VArMaxPct": (-100, 100),
        "VArPct_Mod": (0, 2),
        "VArPct_Ena": (0, 1),
    },
    124: {
        "StorCtl_Mod": (0, 3),
        "OutWRte": (-100, 100),
        "InWRte": (-100, 100),
        "ChaGriSet": (0, 1),
    },
    704: {
        "WMaxLimPct": (0, 100),
        "WMaxLimPctRvrt": (0, 100),
        "WSetPct": (-100, 100),
        "VarSetPct": (-100, 100),
        "WSetMod": (0, 1),
        "VarSetMod": (0, 4),
    },
}


class SunSpecPort(TimedPort):
    """Until the first `show`, its readings are "not implemented", like a sleeping inverter's."""

    def __init__(
        self,
        nameplate: Nameplate,
        elapsed_s: Callable[[], float],
        models: Generation = "classic",
        base: int = 40000,
        nominal_v: float = 400.0,
    ) -> None:
        super().__init__(nameplate, elapsed_s)
        self.models: dict[int, ModelImage] = {}
        self._nominal_v = nominal_v
        self._rated_w = 1000 * nameplate.rated_kw
        self._limit_was_written = False
        self.holding |= {base: 0x5375, base + 1: 0x6E53}
        self._end = base + 2
        self._add(1).set_text(Mn="Leitwarte", Md=f"Simulated {nameplate.kind}", SN=nameplate.id)
        if nameplate.kind == "meter":
            self._add(203)
        elif models == "classic":
            self._add_classic()
        else:
            self._add_ieee1547()
        self.holding |= {self._end: 0xFFFF, self._end + 1: 0}

    @property
    def _absorbs(self) -> bool:
        return self.nameplate.kind in ("battery", "load")

    @property
    def _capacity_wh(self) -> float | None:
        return self.nameplate.capacity_kwh and 1000 * self.nameplate.capacity_kwh

    def _add(self, model_id: int) -> ModelImage:
        model = self.models[model_id] = ModelImage(model_id, self.holding, self._end)
        self._end = model.end
        return model

    def _add_function(
        self, model: ModelImage, timer: str, revert: Callable[[], None], **initial: float
    ) -> None:
        model.set(**initial, **{timer: 0})
        addresses = model.addresses(timer, *initial)
        self.writable |= addresses
        enable = model.addresses(*(n for n in initial if n.endswith(("Ena", "StorCtl_Mod"))))
        self._enable_addresses |= enable
        self._blank_setpoints |= model.blank_words(*_SETPOINTS.intersection(initial))
        self._blank_timers |= model.blank_words(timer)
        self._timers.append(RevertTimer(addresses, enable, lambda: model[timer], revert))

    def _add_classic(self) -> None:
        rated_w = self._rated_w
        self._add(103)
        ratings, settings, controls = self._add(120), self._add(121), self._add(123)
        ratings.set(DERTyp=_DER_TYPE_STORAGE if self._absorbs else _DER_TYPE_PV)
        ratings.fit(WRtg=rated_w)
        ratings.fit(VARtg=rated_w)
        ratings.fit(VArRtgQ1=rated_w, VArRtgQ4=-rated_w)
        ratings.fit(WHRtg=self._capacity_wh)
        settings.fit(WMax=rated_w)
        settings.fit(VRef=self._nominal_v / _ROOT_3)
        settings.fit(VArMaxQ1=rated_w, VArMaxQ4=-rated_w)
        controls.set(Conn=1, OutPFSet_Ena=0, WMaxLimPct_SF=-2, OutPFSet_SF=-3, VArPct_SF=-2)
        self._add_function(
            controls,
            "WMaxLimPct_RvrtTms",
            lambda: controls.set(WMaxLim_Ena=0),
            WMaxLimPct=100,
            WMaxLimPct_WinTms=0,
            WMaxLimPct_RmpTms=0,
            WMaxLim_Ena=0,
        )
        self._add_function(
            controls,
            "VArPct_RvrtTms",
            lambda: controls.set(VArPct_Ena=0),
            VArWMaxPct=0,
            VArMaxPct=0,
            VArPct_WinTms=0,
            VArPct_RmpTms=0,
            VArPct_Mod=0,
            VArPct_Ena=0,
        )
        if self._absorbs:
            storage = self._add(124)
            storage.fit(WChaMax=rated_w)
            storage.set(ChaState_SF=-2, InOutWRte_SF=-2)
            self._add_function(
                storage,
                "InOutWRte_RvrtTms",
                lambda: storage.set(StorCtl_Mod=0),
                StorCtl_Mod=0,
                OutWRte=100,
                InWRte=100,
                InOutWRte_WinTms=0,
                InOutWRte_RmpTms=0,
                ChaGriSet=1,
            )

    def _add_ieee1547(self) -> None:
        self._add(701).set(ACType=2, St=1, ConnSt=1)
        ratings, controls = self._add(702), self._add(704)
        rated_w = self._rated_w
        ratings.fit(WMaxRtg=rated_w, WMax=rated_w)
        ratings.fit(VAMaxRtg=rated_w, VAMax=rated_w)
        ratings.fit(VarMaxInjRtg=rated_w, VarMaxAbsRtg=rated_w)
        ratings.fit(VNomRtg=self._nominal_v)
        watts_sf = 0 if rated_w >= 10_000 else -2
        controls.set(WSet_SF=watts_sf, VarSet_SF=watts_sf)
        controls.set(WMaxLimPct_SF=-2, WSetPct_SF=-2, VarSetPct_SF=-2)
        self._add_der_function("WMaxLimPct", {"WMaxLimPct": 100})
        self._add_der_function("VarSet", {"VarSet": 0, "VarSetPct": 0}, VarSetMod=0)
        if self.nameplate.kind not in ("pv", "wind"):
            self._add_der_function("WSet", {"WSet": 0, "WSetPct": 0}, WSetMod=0)
        if self.nameplate.kind == "battery":
            storage = self._add(713)
            storage.fit(WHRtg=self._capacity_wh)
            storage.set(Pct_SF=-2, Sta=0)

    def _add_der_function(self, name: str, values: dict[str, float], **modes: float) -> None:
        """In model 704, every point that reverts has a twin with the value it reverts to."""
        model = self.models[704]
        reverting = {**values, f"{name}Ena": 0}
        twins = {f"{point}Rvrt": value for point, value in reverting.items()}

        def revert() -> None:
            model.set(**{point: model[f"{point}Rvrt"] for point in reverting})

        self._add_function(model, f"{name}RvrtTms", revert, **reverting, **twins, **modes)

    def read(self, address: int, count: int, from_input: bool = False) -> list[int]:
        if habits.READS_BY_POINT in self.habits and (controls := self.models.get(123)):
            in_points = address < controls.end and address + count > controls.start + 2
            if in_points and count > 1:
                raise RefusalError(ILLEGAL_ADDRESS)
        return super().read(address, count, from_input)

    def catch_up(self) -> None:
        super().catch_up()
        if limits := self._unset_limit():
            enable = "WMaxLim_Ena" if 123 in self.models else "WMaxLimPctEna"
            limits.set(**{enable: 1})

    def written(self, addresses: range) -> None:
        super().written(addresses)
        if limits := self.models.get(123) or self.models.get(704):
            self._limit_was_written |= not limits.addresses("WMaxLimPct").isdisjoint(addresses)

    def _unset_limit(self) -> ModelImage | None:
        """The model with the limit, while that shows as 0 % for want of a first write."""
        if habits.SHOWS_ZERO_LIMIT not in self.habits or self._limit_was_written:
            return None
        return self.models.get(123) or self.models.get(704)

    def _false_words(self) -> dict[int, int]:
        words: dict[int, int] = {}
        if limits := self._unset_limit():
            words |= dict.fromkeys(limits.addresses("WMaxLimPct"), 0)
        if habits.ZERO_FRAMES in self.habits and (inverter := self.models.get(103)):
            words |= dict.fromkeys(range(inverter.start + 2, inverter.end), 0)
            words |= dict.fromkeys(inverter.addresses("St"), _STATE_FAULT)
        return words | super()._false_words()

    def is_valid(self) -> bool:
        for model_id, model in self.models.items():
            for name, (lowest, highest) in _RANGES.get(model_id, {}).items():
                implemented = model.addresses(name) <= self.writable
                if implemented and not lowest <= round(model[name], 6) <= highest:
                    return False
        storage = self.models.get(124)
        return not (storage and storage["StorCtl_Mod"] == 3) or (
            -storage["InWRte"] <= storage["OutWRte"]
        )

    def _render(self, measurement: Measurement) -> None:
        watts, var = 1000 * measurement.p_kw, 1000 * measurement.q_kvar
        line_v = self._nominal_v * (1.0 if measurement.u_pu is None else measurement.u_pu)
        phase_v, amps = line_v / _ROOT_3, measurement.i_a
        if amps is None and line_v > 0:
            amps = math.hypot(watts, var) / (_ROOT_3 * line_v)
        total_amps = amps and 3 * amps
        if model := self.models.get(701):
            model.fit(W=watts)
            model.fit(Var=var)
            model.fit(A=total_amps, AL1=amps, AL2=amps, AL3=amps)
            model.fit(LLV=line_v, LNV=phase_v)
        else:
            model = self.models.get(103) or self.models[203]
            model.fit(A=total_amps, AphA=amps, AphB=amps, AphC=amps)
            model.fit(PhVphA=phase_v, PhVphB=phase_v, PhVphC=phase_v)
            if 203 in self.models:  # A meter counts import as positive.
                model.fit(W=-watts)
                model.fit(VAR=-var)
            else:
                model.fit(W=watts)
                model.fit(VAr=var)
                model.set(St=4 if watts else 8)  # running, or on standby
        model.set(Hz_SF=-2, Hz=_HZ)
        for model_id, point in ((124, "ChaState"), (713, "SoC")):
            if storage := self.models.get(model_id):
                storage.set(**{point: measurement.soc and 100 * measurement.soc})

    def _demand(self) -> Demand:
        if 123 in self.models:
            limit_w, target_w, var = self._classic_demand()
        elif 704 in self.models:
            limit_w, target_w, var = self._der_demand()
        else:
            return Demand()
        if target_w is None:
            watts = None if self._absorbs else limit_w
        else:
            watts = target_w if limit_w is None else min(target_w, limit_w)
        return Demand(watts and watts / 1000, var and var / 1000)

    def _classic_demand(self) -> tuple[float | None, float | None, float | None]:
        controls, percent_w = self.models[123], self.models[121]["WMax"] / 100
        limit_w = controls["WMaxLimPct"] * percent_w if controls["WMaxLim_Ena"] else None
        var = None
        if controls["VArPct_Ena"] and controls["VArPct_Mod"] == 1:
            var = controls["VArWMaxPct"] * percent_w
        elif controls["VArPct_Ena"] and controls["VArPct_Mod"] == 2:
            var = controls["VArMaxPct"] * self.models[121]["VArMaxQ1"] / 100
        return limit_w, self._storage_target_w(), var

    def _storage_target_w(self) -> float | None:
        """The point of the window from -InWRte to OutWRte that is nearest to rest."""
        storage = self.models.get(124)
        if storage is None or not (bits := int(storage["StorCtl_Mod"])):
            return None
        lowest = -storage["InWRte"] if bits & 0b01 else -100
        highest = storage["OutWRte"] if bits & 0b10 else 100
        percent = min(max(0, lowest), highest)
        return (percent if storage["ChaGriSet"] else max(percent, 0)) * storage["WChaMax"] / 100

    def _der_demand(self) -> tuple[float | None, float | None, float | None]:
        controls, percent_w = self.models[704], self.models[702]["WMax"] / 100
        limit_w = target_w = var = None
        if controls["WMaxLimPctEna"] == 1:
            limit_w = controls["WMaxLimPct"] * percent_w
        if controls["WSetEna"] == 1:
            in_watts = controls["WSetMod"] == 1
            target_w = controls["WSet"] if in_watts else controls["WSetPct"] * percent_w
        if controls["VarSetEna"] == 1:  # Its ratings in W, VA and var are all the same.
            in_var = controls["VarSetMod"] == 4
            var = controls["VarSet"] if in_var else controls["VarSetPct"] * percent_w
        return limit_w, target_w, var
