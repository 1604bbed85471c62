name: "33"
