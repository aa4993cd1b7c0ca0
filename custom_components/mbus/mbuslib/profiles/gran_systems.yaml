maker: GSS
medium: electricity
source: wmbusmeters' driver; real telegrams
rules:
  - when: {quantity: [energy, power, voltage, current], subunit: [1, 2, 3]}
    then: {phase: [l1, l2, l3]}
  # The upper word is the meter's type.
  - when: {header: 04 FD 17}
    then:
      faults:
        0: hardware_error
        1: clock_error
        3: not_configured
        4: internal_error
        5: battery_low
        6: magnet
        7: none # A magnet in the past
        8: internal_communication
        9: hardware_error
        11-12: memory_error
        14-15: memory_error
        16-31: none
