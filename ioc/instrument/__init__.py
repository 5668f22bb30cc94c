"""The instrument, free of EPICS. A front end imports these names and `ioc.signals`, and no more.

It reads the instrument's signals freely, and changes anything only through an `Api`.
"""

from ioc.config.schema import Config as Config
from ioc.config.schema import GroupConfig as GroupConfig
from ioc.controllers.screen import Screen as Screen
from ioc.controllers.screen import Slots as Slots
from ioc.exposure.observer import settable as settable
from ioc.exposure.settings import SampleMode as SampleMode
from ioc.exposure.steering import NOT_INTEGRATING as NOT_INTEGRATING
from pixelserver.arrays import CONVERSIONS as CONVERSIONS
from pixelserver.destinations.destination import Destination as Destination
from pixelserver.destinations.dhs import Dhs as Dhs
from pixelserver.destinations.dhs import check_label as check_label
from pixelserver.destinations.registry import by_word as by_word
from pixelserver.fits.times import iso as iso
from pixelserver.messages import Card as Card
from pixelserver.messages import Value as Value
from pixelserver.plugins import import_named as import_named

from .api import Api as Api
from .api import Client as Client
from .array import Array as Array
from .camera import NICI_MODES as NICI_MODES
from .images import ImagePlugin as ImagePlugin
from .instrument import Instrument as Instrument
from .operations.acquisition import Acquisition as Acquisition
from .operations.operation import Ending as Ending
from .stats import FIGURES as FIGURES
