name: file
path: null # a folder with nodes.csv and branches.csv, .xlsx, MATPOWER .m or pandapower .json
