maker: BMT
source: wmbusmeters' drivers; real telegrams
models:
  - medium: heat_and_cooling
    rules:
      - when: {tariff: 1, subunit: 0, quantity: [energy, volume]}
        then: {quantity: [cooling_energy, cooling_volume]}
  - medium: heat_and_cooling
    version: 1A
    model: Hydrocal M4
  - medium: any_thermal
    version: 0B
    model: Hydrocal M3
    status: {7: enclosure_opened}
    rules:
      - when: {quantity: energy, storage: 0, tariff: 0, subunit: 0, order: 2}
        then: {quantity: cooling_energy}
      - when: {quantity: volume, storage: 0, tariff: 0, subunit: 0, count: 4, order: [2, 3, 4]}
        then: {quantity: [cooling_volume, volume, volume], input: [0, 1, 2]}
  - medium: any_water
    version: 18
    model: IWM-TX5
    status: {6: tampering}
