maker: SON
medium: any_thermal
version: 0D
model: Supercal 531
source: emonhub's recipe; a real telegram of stored values
# Page 1 has the energy, and page 3 the temperatures, the power and the flow.
pages: [51 01 FF 08 01, 51 01 FF 08 03]
# Its stored values follow in the telegrams after those.
months: {command: 51 01 FF 08 01, back: SND_NKE}
