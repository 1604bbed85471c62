name: "119"
