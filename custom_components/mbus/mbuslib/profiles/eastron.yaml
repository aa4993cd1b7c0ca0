maker: PAD
medium: electricity
# The code is borrowed from the standard's examples, so the records must tell.
needs: {quantity: dimensionless, order: 2}
manufacturer: Eastron
model: SDM
source: An example telegram of live values. The order of the records is inferred.
requests: B1 # The live values
rules:
  - when: {quantity: voltage, count: 6, order: [1, 2, 3, 4, 5, 6]}
    then: {phase: [l1, l2, l3, l1_l2, l2_l3, l3_l1]}
  - when: {quantity: current, count: 4, order: [1, 2, 3, 4]}
    then: {phase: [l1, l2, l3, neutral]}
  - when: {quantity: power, direction: none, count: 4, order: [2, 3, 4]}
    then: {phase: [l1, l2, l3]}
  # A record that gives its direction is believed, and the order is then unknown.
  - when: {quantity: energy, direction: none, count: 6, order: [1, 2, 3, 4, 5, 6]}
    then:
      direction: [absolute, import, export, absolute, import, export]
      partial: [false, false, false, true, true, true]
      inferred: true
  # Reactive values, power factors and the frequency come without a scale.
  - when: {quantity: dimensionless}
    then: {unexplained: true}
