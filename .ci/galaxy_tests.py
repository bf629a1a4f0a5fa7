"""Run the tests of the wrappers named on the command line, in the Galaxy that `with-galaxy` starts.

`planemo test` uses the same library, but uploads every file again for each test. An upload is a
job, and those jobs would take twice as long as all the rest.
"""

import os
import sys
from xml.etree import ElementTree

from galaxy.tool_util.verify import interactor

upload, uploaded = interactor.stage_data_in_history, {}


def upload_once(galaxy, tool, files, **options):
    own = {}
    for file in files:
        if repr(file) not in uploaded:
            upload(galaxy, tool, [file], **options)
            uploaded[repr(file)] = galaxy.uploads
        own |= uploaded[repr(file)]
    galaxy.uploads = own


def passes(galaxy, history, tool, number):
    reports = []
    try:
        interactor.verify_tool(
            tool, galaxy, test_index=number, test_history=history, register_job_data=reports.append
        )
    except Exception as error:
        print(f"{tool} test {number + 1} failed: {error}", *reports, sep="\n  ")
        return False
    return [report["status"] for report in reports] == ["success"]


def main():
    interactor.stage_data_in_history = upload_once
    galaxy = interactor.GalaxyInteractorApi(
        galaxy_url=os.environ["GALAXY_URL"], master_api_key=os.environ["GALAXY_KEY"]
    )
    history = galaxy.new_history()
    results = [
        passes(galaxy, history, tool.get("id"), number)
        for tool in (ElementTree.parse(path).getroot() for path in sys.argv[1:])
        for number in range(len(tool.findall("tests/test")))
    ]
    print(f"{sum(results)} of {len(results)} Galaxy tests passed")
    sys.exit(not results or not all(results))


if __name__ == "__main__":
    main()
