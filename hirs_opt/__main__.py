"""`python -m hirs_opt` is `hirs-opt`."""

from hirs_opt.cli import app

if __name__ == "__main__":
    app(prog_name="hirs-opt")
