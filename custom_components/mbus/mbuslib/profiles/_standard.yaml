# What holds for the meters of any maker. Its name puts it before the others.
maker: any
source: wmbusmeters' drivers, and real telegrams of Itron, Axioma, Apator and Elvaco
models:
  - medium: [any_water, any_thermal, gas, heat_cost_allocator, room_sensor, smoke_detector]
    rules:
      - when: {quantity: voltage, subunit: 0, phase: none, codes: none}
        then: {quantity: battery_voltage}
  - medium: [any_water, any_thermal, gas, "00"]
    rules:
      - when: {text: bat. time}
        then: {quantity: battery_remaining, unit: d}
  - medium: any_water
    rules:
      # No water is that cold: the pipe is dry.
      - when: {quantity: [flow_temperature, return_temperature, temperature]}
        then: {missing: -100}
  - medium: [31, 32, 33, 36, 37, 38]
    rules:
      # A gateway or repeater sends its settings under names of its own.
      - when: {quantity: custom}
        then: {ignore: true}
