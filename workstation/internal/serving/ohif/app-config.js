// OHIF's settings: the workstation is its one source, and it stores nothing there.
window.config = {
  routerBasename: "/ohif/app",
  extensions: [],
  modes: [],
  // Its tour would start again after each sign-out, which clears the note that it was seen.
  customizationService: [{ "ohif.tours": { $set: [] } }],
  // Its list would put what is typed in an address and in storage.
  showStudyList: false,
  showLoadingIndicator: true,
  showCPUFallbackMessage: true,
  strictZSpacingForVolumeViewport: true,
  maxNumberOfWebWorkers: 3,
  maxNumRequests: { interaction: 20, thumbnail: 5, prefetch: 10 },
  defaultDataSourceName: "ringfence",
  dataSources: [{
    namespace: "@ohif/extension-default.dataSourcesModule.dicomweb",
    sourceName: "ringfence",
    configuration: {
      friendlyName: "Ringfence",
      name: "ringfence",
      qidoRoot: `${location.origin}/v1/dicomweb`,
      wadoRoot: `${location.origin}/v1/dicomweb`,
      qidoSupportsIncludeField: true,
      supportsFuzzyMatching: false,
      supportsWildcard: true,
      supportsReject: false,
      dicomUploadEnabled: false,
      imageRendering: "wadors",
      thumbnailRendering: "wadors",
      enableStudyLazyLoad: true,
      bulkDataURI: { enabled: true },
    },
  }],
};

// Its addresses hold UIDs, and a browser adds a frame's new entries to its history.
history.pushState = history.replaceState;
