"""Every kind of controller. An installed package may add its own by an entry point."""

from pixelserver.plugins import Registry

from .archon.controller import Archon
from .controller import Controller
from .reb.controller import Reb

CONTROLLERS: Registry[Controller] = Registry(Controller, "arrayioc.controllers", Reb, Archon)
