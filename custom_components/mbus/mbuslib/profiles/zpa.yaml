maker: ZPA
medium: electricity
source: wmbusmeters' driver
rules:
  - when: {quantity: [energy, power, voltage, current], codes: [81 00, 82 00, 83 00]}
    then: {phase: [l1, l2, l3]}
