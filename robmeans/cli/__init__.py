"""The robmeans command: flags become calls of the library."""

from robmeans.cli.main import main
