from .applications.application import Application as Application
from .sensing.basis_pursuit import basis_pursuit as basis_pursuit
