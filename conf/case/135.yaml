name: "135"
