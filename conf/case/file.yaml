name: file
path: null # tables (a folder, .csv, .xlsx, .xls), MATPOWER .m or .mat, pandapower .json, OpenDSS .dss
