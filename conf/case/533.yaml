name: "533"
