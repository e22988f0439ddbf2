"""Simulated devices as real Modbus servers. They share no code with the driver."""

from leitwarte_sim.modbus.bank import RegisterBank
from leitwarte_sim.modbus.habits import HABITS
from leitwarte_sim.modbus.mapped import Cell, MappedControl, MappedPort
from leitwarte_sim.modbus.server import ModbusServer
from leitwarte_sim.modbus.sunspec import SunSpecPort

__all__ = [
    "HABITS",
    "Cell",
    "MappedControl",
    "MappedPort",
    "ModbusServer",
    "RegisterBank",
    "SunSpecPort",
]
