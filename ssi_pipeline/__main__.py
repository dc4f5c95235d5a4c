"""The `ssi` command's entry point, which makes sure that the packages it imports are ours."""

import sys

from ssi_pipeline.shadowing import ignore_working_directory, require_own_packages


def main() -> int:
    ignore_working_directory()
    try:
        require_own_packages()
    except ImportError as error:
        print(error, file=sys.stderr)
        return 2
    from flows import cli

    return cli.main_of_process()


if __name__ == "__main__":
    sys.exit(main())
