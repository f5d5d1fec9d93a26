from .applications.application import Application as Application
