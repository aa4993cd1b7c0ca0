maker: KAM
source: wmbusmeters' drivers; real telegrams
models:
  - medium: any_thermal
    model: Multical
    rules:
      # Whatever its medium says
      - when: {quantity: energy, direction: backward}
        then: {quantity: cooling_energy, direction: none}
      - when: {quantity: energy, codes: 02}
        then: {quantity: cooling_energy}
      # The 403's technical description, 7.7.3: a disconnected sensor is sent as 185 °C,
      # which is above the measuring range, and a shorted one as 0 °C.
      - when: {quantity: [flow_temperature, return_temperature]}
        then: {missing: 185}
      - when: {quantity: flow_temperature, storage: 0, function: instantaneous}
        then:
          missing_during: [flow_temperature_high, flow_temperature_low, flow_sensor_error]
      - when: {quantity: return_temperature, storage: 0, function: instantaneous}
        then:
          missing_during: [return_temperature_high, return_temperature_low, return_sensor_error]
      - when: {quantity: temperature_difference, storage: 0, function: instantaneous}
        then:
          missing_during:
            - flow_temperature_high
            - flow_temperature_low
            - flow_sensor_error
            - return_temperature_high
            - return_temperature_low
            - return_sensor_error
      # The display calls them E8 and E9, but they are no energies.
      - when: {quantity: manufacturer_specific, codes: [07, 08]}
        then: {quantity: [flow_temperature_volume, return_temperature_volume]}
      - when: {quantity: manufacturer_specific, codes: 22}
        then:
          quantity: error_flags
          faults:
            0: supply_interrupted
            1: battery_low
            2: sensor_error
            3: flow_temperature_high
            4: return_temperature_high
            5: flow_temperature_low
            6: return_temperature_low
            7: temperature_difference_reversed
            8: air
            9: reverse_flow
            11: flow_high
            12-13: input_leak
            14-15: external_alarm
            16: flow_sensor_communication
            17: pulse_figure
            18-19: input_leak
            20-21: third_temperature
            22-25: second_flow_sensor
            27: second_flow_sensor
            28-29: burst
            30-31: leak
  - medium: any_thermal
    version: 30
    model: Multical 302
    rules:
      - when: {header: 02 FD 17}
        then: {faults: {1: reverse_flow}}
  - {medium: any_thermal, version: 40, model: Multical 303}
  - medium: heat
    version: "01"
    needs: {header: 8C 40 14}
    model: Multical 401
    source: libmbus2mqtt. One owner has confirmed the scale, which may be configurable.
    rules:
      - when: {quantity: volume, subunit: [1, 2]}
        then: {input: [1, 2], inferred: true}
  - {medium: any_thermal, version: 19, model: Multical 402}
  - {medium: any_thermal, version: 34, model: Multical 403}
  - medium: any_thermal
    version: 1C
    model: Multical 602
    source: The maker's technical description, 6.11.2. wmbusmeters gives other names.
    rules:
      - when: {header: 02 FD 17}
        then:
          faults:
            0: supply_interrupted
            2: return_sensor_error
            3: flow_sensor_error
            4: flow_sensor_communication
            5: third_temperature
            6: input_leak
            7: second_flow_sensor
            8: leak
            9: burst
            10: second_flow_sensor
            11: pulse_figure
            12: air
            13: second_flow_sensor
            14: reverse_flow
            15: second_flow_sensor
  - {medium: any_thermal, version: 35, model: Multical 603}
  - {medium: any_thermal, version: 39, model: Multical 803}
  - maker: [KAM, KAW]
    medium: any_water
    rules:
      - when: {header: 02 FF 20}
        then:
          quantity: error_flags
          # The higher bits say how long each has lasted.
          faults: {0: dry, 1: reverse_flow, 2: leak, 3: burst, 4-15: none}
      - when: {header: 04 FF 23}
        then:
          quantity: error_flags
          faults:
            0: dry
            1: reverse_flow
            2: leak
            3: burst
            4: tampering
            5: battery_low
            6: temperature_low
            7: flow_high
            9: no_consumption
  - medium: electricity
    version: 18
    later_versions:
      codes: [F7 49, F7 4A, F7 4B, F7 4C, F7 4D, F7 4E, F7 4F, F7 50, F7 51]
      count: 9
    source: Inferred from a real telegram, in which the phases add up to the power
    rules:
      - when: {codes: [F7 49, F7 4A, F7 4B]}
        then: {quantity: voltage, phase: [l1, l2, l3]}
      - when: {codes: [F7 4C, F7 4D, F7 4E]}
        then: {quantity: current, factor: 0.01, phase: [l1, l2, l3]}
      - when: {codes: [F7 4F, F7 50, F7 51]}
        then: {quantity: power, phase: [l1, l2, l3]}
