maker: [LSE, QDS]
source: A real telegram of the WTT16 network node
rules:
  - when: {text: "% BATT"}
    then: {quantity: battery}
