maker: TEC
medium: oil
source: A real telegram, from which the meaning is inferred
rules:
  # What is in the tank, under the code of a consumed volume
  - when: {quantity: volume}
    then: {kind: measurement}
