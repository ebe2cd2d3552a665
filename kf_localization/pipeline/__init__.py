"""All that the node and a replay share: from parameters and records to estimates and health.

`configuration` and `parameter_file` make the settings. `pipeline` takes the messages, and has
`supervisor` run a filter that `assembly` builds. `knowledge`, `learned`, `handover` and
`state_file` carry what was learned from one run to the next.
"""
