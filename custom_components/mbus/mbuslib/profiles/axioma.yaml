maker: AXI
medium: any_water
source: wmbusmeters' driver for the Qalcosonic W1; real telegrams
rules:
  - when: {header: 01 FD 74}
    then: {quantity: battery}
models:
  - version: [01, 10, 20]
    source: A decoder for its LoRaWAN payload. Only 10 was seen in an M-Bus telegram.
    status_codes:
      F0:
        10: dry
        30: leak
        50: temporary_error
        70: reverse_flow
        90: frost
        B0: burst
        D0: temporary_error
        F0: temporary_error
