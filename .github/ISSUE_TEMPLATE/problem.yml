name: Problem with a meter or a bus
description: A meter is not found, a value is wrong or missing, or something fails.
body:
  - type: textarea
    id: problem
    attributes:
      label: What happens?
      description: Say what you expected instead. For a wrong value, add what the meter's display shows.
    validations:
      required: true
  - type: textarea
    id: diagnostics
    attributes:
      label: Diagnostics
      description: >-
        Go to **Settings → Devices & services → M-Bus**, choose **⋮ → Download diagnostics**
        on the bus or on the meter's device page, and drag the file here. It lets us replay
        your meters' answers. It holds their readings; the gateway's address is removed and
        the meters' IDs are replaced. If you could not add the bus, say so instead.
    validations:
      required: true
  - type: input
    id: meter
    attributes:
      label: Meter
      description: Its manufacturer and model.
      placeholder: Saia-Burgess ALE3
  - type: input
    id: adapter
    attributes:
      label: Adapter or gateway
      description: Its manufacturer and model, and whether it is on USB or the network.
    validations:
      required: true
  - type: input
    id: versions
    attributes:
      label: Versions
      description: Of Home Assistant (**Settings → About**) and of this integration.
    validations:
      required: true
  - type: textarea
    id: log
    attributes:
      label: Log
      description: >-
        On the M-Bus page, choose **⋮ → Enable debug logging**, repeat the problem and
        disable it again. Unlike the diagnostics, a log can show addresses and meter IDs.
      render: text
