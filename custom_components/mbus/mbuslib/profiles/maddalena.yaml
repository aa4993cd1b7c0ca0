maker: MAD
medium: heat_and_cooling
source: wmbusmeters' driver; a real telegram
rules:
  - when: {quantity: energy, tariff: 1, subunit: 0}
    then: {quantity: cooling_energy}
