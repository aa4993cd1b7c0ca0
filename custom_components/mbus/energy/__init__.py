"""The only code that uses the energy dashboard's preferences.

`preferences_adapter` reads and writes them. `preferences` gives access to the adapter
and replaces one statistic with another. These two do not depend on any meter, so other
packages can import them; this file must therefore import nothing.

For the Energy tab, `dashboard` has the kinds of entry and an editable copy of the
preferences, `sensor_selection` selects a meter's sensors, `energy_plan` adds meters,
detects conflicts and proposes uses, `mismatches` corrects saved entries, `choices`
applies a save to a plan, and `energy_tab` previews and saves a plan.
`dashboard_issues` raises the repairs of `gas_devices`, `misplaced_export` and
`missing_roles`.
"""
