maker: APA
source: wmbusmeters' drivers; real telegrams
models:
  - medium: heat_and_cooling
    rules:
      - when: {quantity: energy, subunit: 1}
        then: {quantity: cooling_energy}
  - medium: any_thermal
    version: 42
    model: Elf 2
    rules:
      - when: {quantity: volume, subunit: 0, tariff: [1, 2]}
        then: {input: [1, 2]}
      - when: {quantity: volume, subunit: 1, tariff: 0}
        then: {quantity: cooling_volume}
      - when: {header: 02 FD 17}
        then:
          faults:
            0: flow_low
            1: flow_measurement
            2: return_sensor_error
            3: flow_sensor_error
            4: temperature_difference_high
            5: flow_high
            6: memory_error
            7: battery_low
            8-9: flow_high
            10: temperature_difference_low
            11-12: memory_error
            13: battery_low
            14: hardware_error
            15: too_many_readouts
  - medium: [water, warm_water]
    needs: {header: 03 FD 17}
    # Working meters set these in the status byte, and no document explains why.
    # A meter that is read has a connection, whatever bit 18 says.
    notices: [application_error, permanent_error, temporary_error, bus_off, undocumented_flag]
    rules:
      - when: {header: 03 FD 17}
        then:
          faults:
            0-9: none # Past events
            10: battery_low
            11-15: none
            16: magnet
            17: light
            18: bus_off
            19: undocumented_flag
            20: flow_low
            21: flow_high
            22: reverse_flow
            23: reset
  - medium: 16
    version: [01, 20]
    model: Ultrimis
    notices: no_consumption
    rules:
      # An owner who compared with Apator's app found the present state in byte 3, and
      # real telegrams fit that. wmbusmeters takes byte 1. So that no leak is missed, a
      # leak or burst counts in both. Byte 2 is the past in both accounts.
      - when: {header: 03 FD 17}
        then:
          faults:
            0-4: none
            5: burst
            6: none
            7: leak
            8-15: none
            16: tampering
            17: battery_low
            18: dry
            19: no_consumption
            20: temperature_high
            21: burst
            22: reverse_flow
            23: leak
