maker: ESY
medium: electricity
source: wmbusmeters' driver
rules:
  - when: {quantity: [energy, power, voltage, current], codes: [01, 02, 03]}
    then: {phase: [l1, l2, l3]}
