maker: JAN
medium: electricity
source: Inferred from real telegrams, in which import less export is the net value
rules:
  # Another model may have its export here too.
  - when: {quantity: energy, tariff: [1, 2]}
    then: {unexplained: true}
models:
  - version: 09
    model: UMG 96S
    later_versions:
      - {quantity: energy, subunit: [0, 1], tariff: [0, 1, 2], count: 6}
      - {quantity: energy, count: 7}
      - {quantity: power, subunit: [1, 2, 3, 5, 6, 7], count: 6}
    rules:
      - when: {quantity: energy, subunit: 0, tariff: [0, 1, 2]}
        then: {direction: [net, import, export]}
      - when: {quantity: energy, subunit: 1, tariff: [0, 1, 2]}
        then:
          quantity: reactive_energy
          direction: [net, none, none]
          detail: [none, inductive, capacitive]
          kind: [net, lifetime, net]
      - when: {quantity: energy, subunit: 2, tariff: 0}
        then: {quantity: apparent_energy}
      - when: {quantity: [voltage, current, power], subunit: [1, 2, 3]}
        then: {phase: [l1, l2, l3]}
      - when: {quantity: current, subunit: 4}
        then: {phase: neutral, inferred: true}
      - when: {quantity: power, subunit: [5, 6, 7]}
        then: {quantity: [power, reactive_power, apparent_power]}
