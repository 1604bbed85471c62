name: "14"
