maker: EFE
source: wmbusmeters' drivers; real telegrams. That tariff 1 is cooling is an owner's report.
models:
  - medium: any_thermal
    model: SensoStar
    rules:
      - when: {quantity: volume, subunit: [1, 2, 3]}
        then: {input: [1, 2, 3]}
      - when: {header: 01 FD 17}
        then:
          faults:
            0: sensor_1_open
            1: sensor_1_shorted
            2: sensor_2_open
            3: sensor_2_shorted
            4: flow_measurement
            5: hardware_error
            6: none # It has restarted, and measures well.
            7: battery_low
  - medium: heat_and_cooling
    rules:
      - when: {quantity: energy, subunit: 0, tariff: 1}
        then: {quantity: cooling_energy}
  # The FAW radio module
  - medium: water
    version: 00
    rules:
      - when: {header: 01 FD 17}
        then:
          faults:
            0: sensor_error
            1: none # It has restarted.
            2: memory_error
            3: removed
            4: magnet
            5: leak
            6: blocked
            7: reverse_flow
  # The Waterstar M is also sold under Lorenz's code.
  - medium: any_water
    version: [03, 70]
    rules: &waterstar
      - when: {quantity: error_flags}
        then:
          faults:
            0: software_error
            1: memory_error
            2: sensor_error
            3: measurement_error
            4: battery_low
            5: tampering
            6: leak_or_no_use
            7: reverse_flow
            8: flow_high
  - maker: DWZ
    medium: any_water
    version: [00, 02]
    model: Waterstar M
    rules: *waterstar
