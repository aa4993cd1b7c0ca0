maker: ZRI
medium: any_thermal
source: wmbusmeters' drivers for the C5 and the Minomess; real telegrams
models:
  - medium: heat_and_cooling
    rules:
      - when: {quantity: energy, subunit: 0, tariff: 1}
        then: {quantity: cooling_energy}
  - version: 88
    model: Zelsius C5
    rules:
      - when: {header: 02 FD 17}
        then:
          fault_digits:
            1: temperature_low
            2: temperature_high
            3: return_sensor_shorted
            4: return_sensor_open
            5: flow_sensor_shorted
            6: flow_sensor_open
            7: battery_low
            8: hardware_error
            9: hardware_error
            10: measurement_error
            20: dry
            30: reverse_flow
            40: air
            50: flow_high
            100: hardware_error
            800: radio_error
            1000: battery_expired
            2000: verification_expired
  - medium: any_water
    version: [00, 01]
    model: Minomess
    rules:
      - when: {header: 02 FD 17}
        then:
          faults:
            1: alarm
            2: battery_low
            3: permanent_error
            4: temporary_error
            5-7: none # Past events, as are 10 and 12
            8: oversized
            9: undersized
            10: none
            11: reverse_flow
            12: none
            13: leak
            14: removed
            15: burst
