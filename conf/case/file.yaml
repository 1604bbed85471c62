name: file
path: null # tables (a folder, .csv, .xlsx, .xls), MATPOWER .m or .mat, or pandapower .json
