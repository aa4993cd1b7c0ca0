maker: INM
medium: electricity
# A real Siemens meter with the spare bit set would send the same maker's code.
needs: [{quantity: energy, function: maximum}, {quantity: energy, function: minimum}]
model: PRO
source: A real telegram; Tasmota's recipe for the PRO380-MB
requests: [B1, B4] # The live values
rules:
  # Nothing says whether this is import plus export, or import less export.
  - when: {quantity: energy, function: instantaneous}
    then: {unexplained: true}
  - when: {quantity: energy, storage: 0, function: [maximum, minimum]}
    then: {direction: [import, export], function: instantaneous}
  - when: {quantity: [voltage, current, power], storage: [1, 2, 3]}
    then: {phase: [l1, l2, l3]}
  - when: {quantity: energy, storage: [1, 2, 3]}
    then: {phase: [l1, l2, l3], unexplained: true}
  - when: {quantity: energy, function: maximum, storage: [1, 2, 3]}
    then: {phase: [l1, l2, l3], direction: import, function: instantaneous}
  - when: {quantity: energy, function: minimum, storage: [1, 2, 3]}
    then: {phase: [l1, l2, l3], direction: export, function: instantaneous}
  # We go by the meter's own codes, from which the recipe's scales differ.
  - when: {quantity: [current, power]}
    then: {inferred: true}
