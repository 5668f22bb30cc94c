"""Every kind of controller. An installed package may add its own by an entry point."""

from typing import Any

from pixelserver.plugins import Registry

from .archon.controller import Archon
from .controller import Controller
from .reb.controller import Reb

CONTROLLERS: Registry[Controller[Any]] = Registry(Controller, "arrayioc.controllers", Reb, Archon)
