# Gossen Metrawatt's U180B is the same meter.
maker: [ALG, GMC]
medium: electricity
source: The maker's M-Bus protocol; a real first telegram
rules:
  - when: {codes: [90, 91, 92, 93]}
    then: {channel: 0}
  - when: {codes: [90, 91, 92, 93, 94 FF 50, 94]}
    then:
      quantity: [apparent_power, apparent_energy, reactive_power, reactive_energy, frequency, frequency]
      unit: [VA, VAh, var, varh, Hz, Hz]
      factor: [0.001, 0.1, 0.001, 0.1, 0.001, 0.001]
  - when: {codes: [00, 01, 02, 03, 04, 05, 06, 07]}
    then: {phase: [none, l1, l2, l3, neutral, l1_l2, l2_l3, l3_l1]}
  - when: {codes: [80, 81, 83]}
    then: {direction: [import, export, net]}
  - when: {codes: [10, 11, 12, 13]}
    then: {detail: inductive, direction: import, phase: [none, l1, l2, l3]}
  - when: {codes: [20, 21, 22, 23]}
    then: {detail: inductive, direction: export, phase: [none, l1, l2, l3]}
  - when: {codes: [30, 31, 32, 33]}
    then: {detail: capacitive, direction: import, phase: [none, l1, l2, l3]}
  - when: {codes: [40, 41, 42, 43]}
    then: {detail: capacitive, direction: export, phase: [none, l1, l2, l3]}
  - when: {codes: 82}
    then: {partial: true}
  - when: {quantity: manufacturer_specific, codes: [52, 54, 62]}
    then: {quantity: [transformer_ratio, active_tariff, error_flags]}
  # FF 84 is the power factor, but its scale is not confirmed.
