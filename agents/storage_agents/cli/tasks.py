"""`storage-env tasks`."""

from storage_agents.cli.common import JsonFlag, print_json, print_table
from storage_env.problem import problem_of
from storage_env.sources import DATA_KINDS
from storage_env.tasks import DEFAULTS, NAMESPACE, TASKS


def tasks(as_json: JsonFlag = False) -> None:
    """List the tasks."""
    listed = []
    for name, task in TASKS.items():
        values = DEFAULTS | task.arguments
        weights = values["generation_weight"], values["loss_weight"]
        # Judged from the arguments, so that listing downloads no data.
        on_data = values["source"]["kind"] in DATA_KINDS
        stand_in = {"source": DEFAULTS["source"], "lookahead": 0} if on_data else {}
        in_the_paper = not problem_of(name, **stand_in).extensions
        proven = in_the_paper and 0 in weights
        kind = "proven" if proven else "lower-bound" if on_data else "computed"
        listed.append(
            {
                "id": NAMESPACE + name,
                "summary": task.summary,
                "reference_kind": kind,
                "arguments": {
                    key: "inf" if value == float("inf") else value for key, value in values.items()
                },
            }
        )
    if as_json:
        print_json(listed)
    else:
        rows = [(each["id"], each["reference_kind"], each["summary"]) for each in listed]
        print_table(("Task", "Reference", "About"), rows)
